"""The pipe from a driver's process."""

from hypothesis import given
from hypothesis import strategies as st

from receiver.radios.wire import Block, Kind, Opened, pack, unpack

counts = st.integers(0, 2**63 - 1)
blocks = st.builds(Block, counts, counts, counts, counts, st.none() | counts, st.binary())
opened = st.builds(Opened, st.text(), st.just("cu8"), *[st.floats(1, 1e10)] * 3, st.none())
messages = (
    st.tuples(st.just(Kind.BLOCK), blocks)
    | st.tuples(st.just(Kind.OPENED), opened)
    | st.tuples(st.just(Kind.FAILED), st.text())
)


@given(st.lists(messages, max_size=5), st.integers(1, 60))
def test_messages_arrive_whole_at_any_size_of_read(sent, size):
    data, buffer, got = b"".join(pack(*each) for each in sent), bytearray(), []
    for at in range(0, len(data), size):
        buffer += data[at : at + size]
        while message := unpack(buffer):
            got.append(message)
    assert got == sent and not buffer
