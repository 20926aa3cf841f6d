import shutil
import subprocess
from pathlib import Path

import jsonschema
import pytest

import calkb
from tests.support.cases import thorough

PACKAGES = ["openapi-typescript@7", "openapi-fetch@0", "typescript@5"]


def test_every_operation_has_an_id_and_an_example_that_fits_its_schema(client):
    document = client.get("/openapi.json").json()
    operations = [one for methods in document["paths"].values() for one in methods.values()]
    assert len({one["operationId"] for one in operations if one["operationId"].isidentifier()}) == len(operations)
    for operation in operations:
        answer = next(iter(operation["responses"]["200"]["content"].values()))
        jsonschema.validate(answer["example"], answer["schema"] | {"components": document["components"]})
    assert document["components"]["schemas"]["Parameters"]["properties"].keys() == calkb.load().definitions.keys()


@thorough
@pytest.mark.skipif(not shutil.which("npm"), reason="needs npm")
def test_a_generated_typescript_client_compiles_under_strict(client, tmp_path):
    (tmp_path / "openapi.json").write_bytes(client.get("/openapi.json").content)
    (tmp_path / "package.json").write_text("{}")
    shutil.copy(Path(__file__).with_name("client.ts"), tmp_path)
    for command in (
        f"npm install --ignore-scripts --no-audit --no-fund --prefer-offline {' '.join(PACKAGES)}",
        "npx openapi-typescript openapi.json -o api.ts",
        "npx tsc --strict --noEmit --target es2022 --module esnext --moduleResolution bundler client.ts",
    ):
        finished = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True)
        assert finished.returncode == 0, finished.stdout + finished.stderr
