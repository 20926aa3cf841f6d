import json
import os
import subprocess
import sys
from contextlib import suppress

import pytest

import calkb
from tests.support.cases import EXAMPLES
from tests.support.products import write_ceos
from tests.support.server import CALKB

EXAMPLE = EXAMPLES / "uk-paf-1993.toml"


def test_explain_reads_in_order_and_fits_80_columns(run, tmp_path):
    lines = run("explain", write_ceos(tmp_path, k=5e5, facility="UK-PAF")).stdout.splitlines()
    assert [line for line in lines if line[:1].strip()] == [
        "Answer for ERS-1 PRI, UK-PAF, VMP",
        "Warnings",
        "Formula",
        "Facts",
        "Parameters",
        "References",
    ]
    assert all(len(line) <= 80 and line == line.rstrip() and "\x1b" not in line for line in lines)
    text = " ".join(" ".join(lines).split())
    assert "header_k = 500000 facility (ESA GENERAL), bytes 663-678" in text
    assert (
        "k.ers1.pri.uk-paf.1992-09 (1072611.2): needs processed from 1992-09-01 to 1997-01-20, "
        "but processing_date is 1997-06-02" in text
    )
    assert "σ0 = DN² / 666110 · sin α / sin 23° · (205229 / 205229) · PowerLoss" in text


@pytest.mark.parametrize(
    "command", [("rules",), ("table",), ("table", "H2"), ("resolve", EXAMPLE), ("diff", "esa-1993", "esa-2005")]
)
def test_other_pages_fit_80_columns(run, command):
    assert 20 < max(map(len, run(*command).stdout.splitlines())) <= 80


def test_a_refusal_still_shows_what_was_found(run):
    result = run("explain", EXAMPLE, "--acquisition-time", "1992-04-05")
    assert result.exit_code == 1
    assert all(
        part in result.stdout for part in ("No answer", "facility = UK-PAF", "k = 1072611.2", "ci.gap.orbit-change")
    )
    assert result.stderr.startswith("error [no-rule]")


def test_json_refusal_and_exit_codes(run):
    result = run("resolve", "--mission", "ERS-3", "--json")
    assert (result.exit_code, json.loads(result.stdout)["error"]["code"]) == (1, "invalid-fact")
    for usage in (
        ["resolve"],
        ["resolve", "--misson", "x"],
        ["sigma0", EXAMPLE],
        ["verify", "raw"],
        ["calibrate", "a", "b", "-o", "c.tif"],
    ):
        assert run(*usage).exit_code == 2


@pytest.mark.parametrize(
    ("flags", "factor"),
    [
        (["--nominal-replica"], 291.5),
        (["--nominal-replica", "yes"], 291.5),
        (["--nominal-replica=false"], 1),
        (["--no-nominal-replica"], 1),
    ],
)
def test_flags_go_on_top_of_a_product(run, flags, factor):
    result = run("resolve", *flags, EXAMPLE, "--json")
    assert json.loads(result.stdout)["parameters"]["nominal_replica_factor"]["value"] == factor
    assert "warning [header-differs]" in result.stderr


def test_a_file_name_cannot_steer_the_terminal(run):
    assert "\x1b" not in run("explain", "no\x1b[2J[bold]file", color=True).output


def test_output_survives_an_ascii_locale():
    finished = subprocess.run(
        [*CALKB, "explain", EXAMPLE], env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True
    )
    assert (finished.returncode, "σ0".encode() in finished.stdout) == (0, True)


def test_a_missing_extra_says_what_to_install(run, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert (
        f"{sys.executable} -m pip install 'matplotlib" in run("explain", EXAMPLE, "--plot", tmp_path / "p.png").stderr
    )


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_terminal_gets_colour_and_a_progress_bar(tmp_path):
    import pty

    ours, theirs = pty.openpty()
    scene = calkb.synthesize(tmp_path / "s", rows=64)
    command = [*CALKB, "calibrate", scene, "-o", tmp_path / "o.tif"]
    process = subprocess.Popen(command, stdout=theirs, stderr=theirs, env={"TERM": "xterm", "PATH": os.defpath})
    os.close(theirs)
    received = b""
    with suppress(OSError):  # how Linux says that the other end has closed
        while chunk := os.read(ours, 4096):
            received += chunk
    os.close(ours)
    screen = received.decode()
    assert process.wait() == 0
    assert "Calibrating" in screen
    assert "\x1b[1;32mWrote" in screen


def test_one_bad_fact_hides_no_other_and_a_flag_can_mend_it(run, tmp_path):
    (tmp_path / "facts.toml").write_text(EXAMPLE.read_text().replace("1993-02-10", '"10/02/1993"'))
    result = run("explain", tmp_path / "facts.toml")
    assert (result.exit_code, "facility = UK-PAF" in result.stdout) == (1, True)
    assert "facts.toml: processing_date: '10/02/1993' is ambiguous" in result.stderr
    assert run("explain", tmp_path / "facts.toml", "--processing-date", "1993-02-10").exit_code == 0


def test_a_missing_fact_leaves_undecided_only_what_turns_on_it(run):
    facts = ("--mission", "ERS-2", "--product-type", "PRI", "--processor", "PGS")
    lines = run("explain", *facts).stdout.splitlines()
    assert [line.strip() for line in lines if "undecided" in line] == ["k = undecided"]
    assert "  geometry_method = B1" in lines


@pytest.mark.skipif(os.name == "nt", reason="needs a terminal")
@pytest.mark.parametrize("arguments", [["batch", "-"], ["diff", "a", "b", "\x1b]0;x\x07"], ["--\x1b]0;x\x07"]])
def test_escape_codes_never_reach_the_terminal(arguments):
    screen, terminal = os.openpty()
    table = b"note,mission\n\x1b]0;x\x07,ERS-1\n"
    subprocess.run([*CALKB, *arguments], input=table, stdout=terminal, stderr=terminal)
    shown = os.read(screen, 99999)
    assert b"]0;x" in shown
    assert b"\x1b]0;x" not in shown


@pytest.mark.parametrize(("words", "needed"), [(("resolve", EXAMPLE), set()), (("explain", EXAMPLE), {"numpy"})])
def test_a_lookup_loads_no_heavy_library(words, needed):
    """`explain` evaluates the equation."""
    command = [sys.executable, "-X", "importtime", "-m", "calkb", *words]
    loaded = {line.split()[-1] for line in subprocess.run(command, capture_output=True, text=True).stderr.splitlines()}
    assert ("click" in loaded, loaded & {"numpy", "pydantic", "rasterio", "fastapi"}) == (True, needed)
