"""Synthetic files whose shapes cost a careless parser time or memory. Each function takes a size in bytes."""

import struct

RECORD_START = b'{"knowledge_base":'


def unclosed_string(size):
    return RECORD_START + b'"' + b'\\"' * (size // 2)


def empty_lists(size):
    return RECORD_START + b"[" + b"[]," * (size // 3) + b"[]]}"


def many_numbers(size):
    return RECORD_START + b'"\xf0\x9f\x9b\xb0","x":[' + b"0.12345678," * (size // 11) + b"1]}"


def long_text(size):
    return RECORD_START + b'"' + ("a" * 100_000 + "\U0001f6f0").encode() * (size // 100_004) + b'"}'


def many_comments(size):
    return RECORD_START + b"//\n" * (size // 3)


def many_facts(size):
    return b"{" + b",".join(b'"f%07d":1' % number for number in range(size // 13)) + b"}"


def dotted_key(size):
    return b"mission = 1\n" + b"a." * (size // 2) + b"a = 1"


def accents(size):
    return b'{"nominal_replica":"a' + "\u0315\u0300".encode() * (size // 4) + b'"}'


def repeated_tag(size):
    count = 600
    entry = struct.pack("<HHII", 42112, 2, size, 14 + 12 * count)
    return b"II*\0" + struct.pack("<IH", 8, count) + entry * count + bytes(4) + b"x" * size


def many_keywords(size):
    main = b'PRODUCT="SAR_IMP_1P"\nSPH_SIZE=+%d\nNUM_DSD=+1\nDSD_SIZE=+280\n' % size
    return main.ljust(1247) + b"a=\n" * (size // 3) + bytes(300)


UPLOADS = (
    *(unclosed_string, empty_lists, many_numbers, long_text, many_comments, many_facts),
    *(dotted_key, accents, repeated_tag, many_keywords),
)
