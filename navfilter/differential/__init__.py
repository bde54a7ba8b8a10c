"""The rover against one base, from double differences of carrier phase. See docs/bases.md."""
