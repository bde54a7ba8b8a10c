import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event

import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from orbcore.errors import InputError
from orbcore.messages.base import End, Message
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.messages.transport import (
    MAX_MESSAGE_BYTES,
    QUEUE_MESSAGES,
    MessageError,
    Publisher,
    Subscriber,
    poll,
)

PATIENCE_S = 120
FLOOD = 5 * QUEUE_MESSAGES  # More than both queues and the kernel's buffer hold.
ANY_PORT = "tcp://127.0.0.1:*"


class Note(Message, frozen=True, tag="note"):
    number: int
    text: str = "x" * 500


class Notebook(Message, frozen=True, tag="notebook"):
    pass


@pytest.fixture
def address(tmp_path_factory):
    return f"ipc://{tmp_path_factory.mktemp('ipc')}/s"


@pytest.fixture
def background():
    with ThreadPoolExecutor() as pool:
        yield pool.submit


@pytest.fixture(scope="module")
def foreign():
    """A publisher written from the documentation alone, and a subscriber to it."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = 0
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        with Subscriber(str(port), [Note]) as subscriber:
            socket.recv()
            yield socket, subscriber


def envelope(sequence, session="a", schema=1):
    message = {"type": "note", "number": sequence}
    return json.dumps({"schema": schema, "session": session, "sequence": sequence, "message": message})


def flood(publisher, count=FLOOD):
    with publisher:
        for number in range(count):
            publisher.send(Note(number))


def test_subscribers_that_join_late_and_read_in_turn_lose_nothing(address, background):
    sending = background(flood, Publisher(address, 2))
    with Subscriber(address, [Note]) as first, Subscriber(address, [Note]) as second:
        numbers = {first: [], second: []}
        while not (first.ended and second.ended):
            ready = poll([first, second], PATIENCE_S)
            assert ready
            if isinstance(message := ready[0].receive(), Note):
                numbers[ready[0]].append(message.number)
        sending.result(PATIENCE_S)  # The receipts release it, though both are still connected.
    assert numbers[first] == numbers[second] == list(range(FLOOD))


def test_closing_waits_for_a_subscriber_whose_queue_is_full(address, background):
    count = QUEUE_MESSAGES + 50
    with Subscriber(address, [Note]) as subscriber:
        sending = background(flood, Publisher(address, 1), count)
        with pytest.raises(TimeoutError):
            sending.result(0.3)
        assert len(list(subscriber)) == count


def test_a_subscriber_that_dies_releases_the_publisher(address, background):
    program = (
        "import sys, zmq; s = zmq.Context().socket(zmq.SUB); s.subscribe(''); s.connect(sys.argv[1]);"
        "s.recv(); print(flush=True); input()"
    )
    sending = background(flood, Publisher(address, 1))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, address], **pipes) as child:
        child.stdout.readline()
        assert not sending.done()
        child.kill()
    sending.result(PATIENCE_S)


@pytest.mark.parametrize("subscribers", [1, 2], ids=["never reads", "never joins"])
def test_stop_ends_a_wait(address, background, subscribers):
    stop = Event()
    with Subscriber(address, [Note], stop=stop) as subscriber:
        sending = background(flood, Publisher(address, subscribers, stop=stop))
        with pytest.raises(TimeoutError):
            sending.result(0.2)
        stop.set()
        sending.result(PATIENCE_S)
        assert list(subscriber) == []


def test_a_live_publisher_never_blocks_and_its_losses_are_counted(address):
    with Publisher(address) as publisher, Subscriber(address, [Note]) as subscriber:
        while subscriber.receive(0.01) is None:
            publisher.send(Note(-1))
        for number in range(FLOOD):
            publisher.send(Note(number))
        received = 0
        while (message := subscriber.receive(0.01)) != Note(-2):
            if message is None:
                publisher.send(Note(-2))
            else:
                received += message.number >= 0
        assert 0 < FLOOD - received <= subscriber.lost


def test_a_subscriber_outlives_its_publisher_and_takes_only_its_kinds(address, background):
    with Subscriber(address, [Note]) as subscriber:
        for run in range(2):
            # ZeroMQ subscribes anew only while the socket is being read.
            received = background(list, subscriber)
            with Publisher(address, 1) as publisher:
                publisher.send(Notebook())
                publisher.send(Note(run))
            assert received.result(PATIENCE_S) == [Note(run)]
        assert subscriber.lost == 0


def test_a_publisher_that_fails_sends_no_end(address):
    with Subscriber(address, [Note]) as subscriber:
        with pytest.raises(ValueError, match="too large"), Publisher(address, 1) as publisher:
            publisher.send(Note(0))
            assert subscriber.receive(PATIENCE_S) == Note(0)
            publisher.send(Note(1, "x" * MAX_MESSAGE_BYTES))
        assert subscriber.receive(0.05) is None


def test_the_wire_is_a_topic_and_plain_json():
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        with Publisher("tcp://:*", 1) as publisher:
            assert publisher.address.startswith("tcp://127.0.0.1:")
            socket.subscribe("")
            socket.connect(publisher.address)
            publisher.send(Note(7, "é"))
        (topic, payload), (last_topic, _) = socket.recv_multipart(), socket.recv_multipart()
    fields = json.loads(payload)
    assert (topic, last_topic) == (b"note", b"end")
    assert fields.pop("session")
    assert fields == {"schema": 1, "sequence": 0, "message": {"type": "note", "number": 7, "text": "é"}}


def test_losses_are_counted_across_a_restart(foreign):
    socket, subscriber = foreign
    for payload in (envelope(40), envelope(43), envelope(1, "b"), envelope(2, "b")):
        socket.send_multipart([b"note", payload.encode()])
        assert isinstance(subscriber.receive(PATIENCE_S), Note)
    assert subscriber.lost == 3


@pytest.mark.parametrize(
    ("payload", "complaint"),
    [
        (envelope(0, schema=2), "schema version 2"),
        (" " * MAX_MESSAGE_BYTES + envelope(0), "over the limit"),
        ('{"schema": 1, "message": {"type": "note"}}', "missing required field `number`"),
        ('{"schema": 1, "message": ' + "[" * 100_000, "cannot be read"),
    ],
    ids=["version", "size", "field", "nesting"],
)
def test_bad_messages_are_refused_and_the_next_is_read(foreign, payload, complaint):
    socket, subscriber = foreign
    socket.send_multipart([b"note", payload.encode()])
    socket.send_multipart([b"end", b'{"schema": 1, "message": {"type": "end"}}'])
    with pytest.raises(MessageError, match=complaint):
        subscriber.receive(PATIENCE_S)
    assert subscriber.receive(PATIENCE_S) == End()


@settings(max_examples=50)
@given(st.lists(st.binary(), max_size=3))
def test_noise_gives_nothing_but_a_message_error(foreign, frames):
    socket, subscriber = foreign
    socket.send_multipart([b"note", *frames])
    with pytest.raises(MessageError):
        subscriber.receive(PATIENCE_S)


def test_an_address_in_use_is_refused(address, tmp_path):
    file = tmp_path / "notes.txt"
    file.write_text("precious")
    with Publisher(address), Publisher(ANY_PORT) as on_tcp:
        for taken in (address, on_tcp.address, f"ipc://{file}"):
            with pytest.raises(InputError, match="choose another address"):
                Publisher(taken)
    assert file.read_text() == "precious"


@pytest.mark.parametrize("text", ["runs/log.jsonl", "tcp://127.0.0.1", "udp://127.0.0.1:5", "70000"])
def test_what_is_not_an_address_is_explained(text):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        Publisher(text)


def test_a_late_subscriber_is_told_the_stream_and_an_early_one_is_not_told_twice(wait_until):
    info = StreamInfo(source="radio", start_time_ns=0, sample_rate_hz=1e6, center_frequency_hz=137e6)
    with Publisher("*") as publisher, ExitStack() as stack:
        publisher.send(info)
        heard = {}
        for _ in range(2):
            subscriber = stack.enter_context(Subscriber(publisher.address, [StreamInfo, Epoch]))
            heard[subscriber] = []

            def told(subscriber=subscriber):
                publisher.send(Epoch(time_ns=0))
                heard[subscriber].append(subscriber.receive(0.01))
                return info in heard[subscriber]

            wait_until(told)
        publisher.close()
        assert [[*messages, *subscriber].count(info) for subscriber, messages in heard.items()] == [1, 1]
