"""The OpenAPI document as a generator of clients meets it, and as a person does."""

import json
import re
import shutil
import subprocess

import pytest
from pydantic import create_model

from gridclear_gateway.web.access import SignedIn
from gridclear_gateway.web.api.contract import openapi, shaped
from gridclear_gateway.web.app import create_app


def untyped(document):
    return [
        (method, path, status)
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
        for status, answer in operation["responses"].items()
        if status != "204" and not all(each.get("schema") for each in answer.get("content", {"": {}}).values())
    ]


async def test_every_response_has_a_type_with_a_name_of_its_own_and_a_page(site):
    client = await site.portal("retail")
    document = (await client.get("/api/v1/openapi.json")).json()
    schemas, text = document["components"]["schemas"], json.dumps([document["paths"], document["components"]])
    assert untyped(document) == [], "declare the answer with @shaped"
    assert sorted(re.findall(r'"title": "([^"]*)"', text)) == sorted(schemas)
    assert [name for name in schemas if not name.isalnum() or "gridclear" in name] == []
    assert len({name.lower() for name in schemas}) == len(schemas)
    assert set(re.findall(r'"#/components/schemas/([^"]*)"', text)) <= set(schemas)
    assert "title" in schemas["ProblemDetails"]["properties"]

    groups = re.findall(r'href="(/reference\?[^"]*)"', (await client.get("/reference")).text)
    pages = "".join([(await client.get(group)).text for group in groups])
    routes = [f"{method.upper()} {path}<" for path, methods in document["paths"].items() for method in methods]
    assert [route for route in routes if route not in pages] == []
    assert not re.search(r'(src|href)="(https?:)?//', pages)
    assert "trading_margin" in (await client.get("/reference/types/Position")).text


async def test_a_route_that_declares_no_answer_is_found(site):
    app = create_app(site.market, site.settings)
    app.router.routes.clear()

    async def forgotten(visit: SignedIn): ...

    async def declared(visit: SignedIn): ...

    app.get("/forgotten")(forgotten)
    app.get("/declared")(shaped(answer=create_model("Toy", size=int), envelope="page")(declared))
    assert untyped(openapi(app)) == [("get", "/forgotten", "200")]


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("openapi-python-client"), reason="install openapi-python-client with pipx")
def test_a_generator_leaves_nothing_out(gridclear, tmp_path):
    (tmp_path / "api.json").write_text(printed := gridclear("openapi").stdout)
    (tmp_path / "config.yaml").write_text("post_hooks: []")
    command = "openapi-python-client generate --path api.json --config config.yaml --fail-on-warning"
    done = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    made = [path for path in tmp_path.glob("*/*/api/*/*.py") if path.name != "__init__.py"]
    assert len(made) == sum(map(len, json.loads(printed)["paths"].values()))
