"""Whatever steps came before, the page shows what the API gives for the form and the file on show."""

import random
import re

import pytest
from playwright.sync_api import expect

from tests.support.cases import thorough
from tests.support.products import write_ceos

pytestmark = thorough

NAMES = [
    "SAR_IMP_1PNESA19990501_205906_00000017G158_00458_26498_0000.E2",
    "SAR_IMS_1PNESA19960808_205906_00000017G158_00458_26498_0000.E1",
]
LINK = "/?mission=ERS-1&product_type=PRI&facility=ESRIN&processing_date=1996-05-01&acquisition_time=1996-04-01&k=700000"
EDITS = {
    "facility": ["UK-PAF", "I-PAF", "D-PAF", ""],
    "processor": ["", "PGS"],
    "processing_date": ["1997-06-01", "2005-01-01"],
    "replica_power": ["150000", "205229"],
}
VALUES = "form => Object.fromEntries([...new FormData(form)].filter(([, value]) => value.trim()))"
SPLIT_OR_CLIPPED = """() => {
    const faults = [];
    const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
    while (walker.nextNode()) {
        const node = walker.currentNode, cell = node.parentElement.closest("td, th, dt, dd, #answer p");
        if (!cell?.checkVisibility()) continue;
        for (const found of node.data.matchAll(/(?<!\\S)[-+±]?\\d[\\d.:-]*(?![\\w-])/g)) {
            const range = document.createRange();
            range.setStart(node, found.index);
            range.setEnd(node, found.index + found[0].length);
            const boxes = [...range.getClientRects()], room = cell.getBoundingClientRect();
            const edge = cell.closest(".scrolls") ? room.right : Math.min(room.right, innerWidth);
            if (new Set(boxes.map((box) => Math.round(box.top))).size > 1 || boxes.at(-1).right > edge + 1)
                faults.push(found[0]);
        }
    }
    return faults;
}"""


def settle(page):
    page.wait_for_load_state("networkidle")
    expect(page.locator("#output[aria-busy]")).to_have_count(0)
    expect(page.locator("#answer > *").first).to_be_attached()


def take_a_step(page, chance, product):
    step = chance.choice(["example", "name", "file", "link", "edit", "edit", "explain", "σ0", "σ0", "back", "reload"])
    if step == "example":
        page.select_option("#example", str(chance.randrange(5)))
    elif step == "name":
        page.fill("#name", chance.choice(NAMES))
        page.press("#name", "Enter")
        expect(page.locator("#name")).to_have_value("")
    elif step == "file":
        with page.expect_response("**/page/answer*"):
            page.set_input_files("#files", product)
    elif step == "link":
        page.goto(LINK)
    elif step == "edit":
        name = chance.choice(list(EDITS))
        page.fill(f"[name={name}]", chance.choice(EDITS[name]))
    elif step == "explain":
        page.click("button >> text=Explain")
    elif step == "σ0" and page.is_visible("#calculator"):
        for name, text in {"mean_intensity": "90000", "incidence_angle": "23", "column": ""}.items():
            page.fill(f"[name={name}]", text)
        page.click("text=Compute σ0")
        expect(page.locator("#sigma0 > *, #calculator-card[hidden]").first).to_be_attached()
    elif step == "back" and page.evaluate("navigation.canGoBack"):
        page.go_back()
    elif step == "reload":
        page.reload()
    return step


@pytest.mark.parametrize("seed", range(6))
def test_after_any_steps_the_page_shows_what_the_api_gives(page, client, tmp_path, seed):
    chance = random.Random(seed)
    product = list(write_ceos(tmp_path / "scene").iterdir())
    steps, compared = [], 0
    for _ in range(16):
        settle(page)
        steps.append(take_a_step(page, chance, product))
        settle(page)
        if page.is_visible("#stale"):
            continue
        form = page.eval_on_selector("#facts", VALUES)
        text = page.inner_text("#answer")
        files = [("files", (path.name, path.read_bytes())) for path in product] if page.is_visible("#source") else None
        reply = (
            client.post("/v1/inspect", params=form, files=files) if files else client.get("/v1/explain", params=form)
        )
        if reply.status_code != 200:
            assert "No answer" in text and reply.json()["code"] in text, steps
            continue
        compared += 1
        k = float(page.inner_text("#answer dd >> nth=0").split()[0])
        assert k == pytest.approx(reply.json()["parameters"]["k"]["value"]), steps
        if shown := re.match(r"σ0 = \S+ \((\S+) dB\)", page.inner_text("#sigma0")):
            inputs = page.eval_on_selector("#calculator", VALUES)
            options = {name: form.pop(name) for name in ("k", "kb") if name in form}
            if files:
                value = client.post("/v1/sigma0", params=form | options | inputs, files=files)
            else:
                value = client.post("/v1/sigma0", params=options, json={"product": form} | inputs)
            assert float(shown[1]) == pytest.approx(value.json()["sigma0_db"], abs=0.0051), steps
    assert compared >= 4


@pytest.mark.parametrize("width", [390, 1280])
def test_no_number_is_broken_or_clipped(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.select_option("#example", "1")
    settle(page)
    page.click("text=Compute σ0")
    expect(page.locator("#sigma0 h3").first).to_be_in_viewport()
    page.click("text=Every fact and rule")
    assert page.evaluate(SPLIT_OR_CLIPPED) == []
    for address, ready in [
        ("/?mission=ERS-1&product_type=PRI", "#answer button"),
        ("/#view=diff&from=esa-1993&kb=esa-2005&parameter=k", "#knowledge-view td"),
    ]:
        page.goto(address)
        expect(page.locator(ready).first).to_be_visible()
        assert page.evaluate(SPLIT_OR_CLIPPED) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
