"""A WAV file as a field recorder writes it, put together byte by byte."""

import html
import struct

RATE = 96_000
START = 2**32 + 12_345  # samples since midnight, which take both halves of the field
NAMES = ("Boom", "Zoë & <b>", "Sub")


def chunk(name, contents):
    return name + struct.pack("<I", len(contents)) + contents + bytes(len(contents) % 2)


def chunks_of(wav):
    assert struct.unpack_from("<I", wav, 4)[0] == len(wav) - 8
    chunks, position = {}, 12
    while position < len(wav):
        name, size = struct.unpack_from("<4sI", wav, position)
        contents = wav[position + 8 : position + 8 + size]
        chunks[name + contents[:4] if name == b"LIST" else name] = contents
        position += 8 + size + size % 2
    chunks.pop(b"fact", None)
    return chunks


def broadcast_wave(samples, rate=RATE, start=START, where="before"):
    """16 bits, up to three channels. The metadata goes before or after the samples."""
    channels = samples.shape[1]
    names = list(enumerate(NAMES[:channels], 1))
    layout = struct.pack("<HHIIHH", 0xFFFE, channels, rate, 2 * channels * rate, 2 * channels, 16)
    layout += struct.pack("<HHI", 22, 16, (0x4, 0x3, 0xB)[channels - 1])
    layout += bytes.fromhex("0100000000001000800000aa00389b71")
    lines = "sSCENE=1\r\n" + "".join(f"sTRK{2 * n}={name}\r\n" for n, name in names)
    origin = (b"Recorder", b"", b"2020-01-02", b"03:04:05")
    bext = struct.pack("<256s32s32s10s8sQH254x", lines.encode(), *origin, start, 1) + b"A=PCM\r\n"
    tracks = "".join(
        f"<TRACK><CHANNEL_INDEX>{2 * n}</CHANNEL_INDEX><INTERLEAVE_INDEX>{n}</INTERLEAVE_INDEX>"
        f"<NAME>{html.escape(name)}</NAME></TRACK>"
        for n, name in reversed(names)
    )
    speed = {
        "FILE_SAMPLE_RATE": rate,
        "AUDIO_BIT_DEPTH": 16,
        "TIMESTAMP_SAMPLE_RATE": rate,
        "TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI": start >> 32,
        "TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO": f"{start % 2**32:010}",
    }
    ixml = (
        '<?xml version="1.0" encoding="UTF-8"?><BWFXML><SCENE>1</SCENE><SPEED>'
        + "".join(f"<{name}>{value}</{name}>" for name, value in speed.items())
        + f"</SPEED><TRACK_LIST><TRACK_COUNT>{channels}</TRACK_COUNT>{tracks}</TRACK_LIST></BWFXML>"
    )
    metadata = [
        chunk(b"bext", bext),
        chunk(b"iXML", ixml.encode()),
        chunk(b"LIST", b"INFO" + chunk(b"INAM", "Scène 1\0".encode())),
        chunk(b"cue ", struct.pack("<III4sIII", 1, 1, 1000, b"data", 0, 0, 1000)),
        chunk(b"LIST", b"adtl" + chunk(b"labl", b"\1\0\0\0Cough\0")),
        chunk(b"AF-x", b"odd"),
    ]
    data = chunk(b"data", (samples * 2**15).round().astype("<i2").tobytes())
    body = [*metadata, data] if where == "before" else [data, *metadata]
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", layout) + b"".join(body))
