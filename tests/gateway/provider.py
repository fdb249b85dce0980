"""An OpenID Connect provider on loopback. It signs in whoever its `claims` say, and checks the client as one would."""

import asyncio
import base64
import hashlib
import json
import secrets
import time
from contextlib import asynccontextmanager
from urllib.parse import parse_qsl, urlencode, urlsplit

from joserfc import jwt
from joserfc.jwk import ECKey

CLIENT, SECRET = "portal", "a made-up secret"


class Provider:
    def __init__(self):
        self.key = self.signer = ECKey.generate_key("P-256", {"kid": "one"})
        self.url, self.claims, self._codes = "", {}, {}

    def _token(self, head, form):
        asked = self._codes.pop(form["code"], None)
        proof = base64.urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest()).rstrip(b"=").decode()
        is_client = base64.b64encode(f"{CLIENT}:{SECRET}".encode()).decode() in head
        if not (
            is_client and asked and (asked["code_challenge"], asked["redirect_uri"]) == (proof, form["redirect_uri"])
        ):
            return "400 Bad Request", {"error": "invalid_grant"}
        now = int(time.time())
        usual = {"iss": self.url, "aud": CLIENT, "iat": now, "exp": now + 300, "nonce": asked["nonce"]}
        signed = jwt.encode({"alg": "ES256", "kid": "one"}, usual | self.claims, self.signer)
        return "200 OK", {"access_token": "a", "token_type": "Bearer", "id_token": signed}

    def _reply(self, head, body):
        target = urlsplit(head.split()[1])
        if target.path == "/authorize":
            self._codes[code := secrets.token_hex()] = asked = dict(parse_qsl(target.query))
            back = urlencode({"code": code, "state": asked["state"]})
            return f"302 Found\r\nLocation: {asked['redirect_uri']}?{back}", {}
        if target.path == "/token":
            return self._token(head, dict(parse_qsl(body)))
        if target.path == "/keys":
            return "200 OK", {"keys": [self.key.as_dict(private=False)]}
        places = {"authorization_endpoint": "/authorize", "token_endpoint": "/token", "jwks_uri": "/keys", "issuer": ""}
        addresses = {name: self.url + path for name, path in places.items()}
        return "200 OK", addresses | {"id_token_signing_alg_values_supported": ["ES256"]}

    async def answer(self, reader, writer):
        head = (await reader.readuntil(b"\r\n\r\n")).decode()
        length = head.lower().partition("content-length:")[2].split()
        status, document = self._reply(head, (await reader.readexactly(int(length[0]) if length else 0)).decode())
        headers = "Content-Type: application/json\r\nConnection: close"
        writer.write(f"HTTP/1.1 {status}\r\n{headers}\r\n\r\n{json.dumps(document)}".encode())
        writer.close()


@asynccontextmanager
async def provider():
    made = Provider()
    async with await asyncio.start_server(made.answer, "127.0.0.1", 0) as server:
        made.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        yield made
