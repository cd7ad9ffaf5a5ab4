"""An MCP server whose OAuth is the library's own. Usage: python_mcp.py KIND PORT [UPSTREAM]

sdk      the official `mcp` package; only the storage of tokens is written here
fastmcp  FastMCP's InMemoryOAuthProvider
proxy    FastMCP's OAuthProxy, before the server of upstream.py

It demands the scopes in $SCOPES, and allows those in $MORE_SCOPES too.
"""

import os
import secrets
import sys
import time

import uvicorn
from mcp.server.auth.provider import AccessToken, AuthorizationCode, RefreshToken, construct_redirect_uri
from mcp.server.auth.settings import AuthSettings, ClientRegistrationOptions, RevocationOptions
from mcp.shared.auth import OAuthToken
from starlette.responses import JSONResponse

kind, port = sys.argv[1], int(sys.argv[2])
base = f"http://127.0.0.1:{port}"
scopes = os.environ.get("SCOPES", "").split() or None
valid = scopes and scopes + os.environ.get("MORE_SCOPES", "").split()
options = {
    "required_scopes": scopes,
    "client_registration_options": ClientRegistrationOptions(enabled=True, valid_scopes=valid),
    "revocation_options": RevocationOptions(enabled=True),
}


class Store:
    def __init__(self):
        self.clients, self.codes, self.access_tokens, self.refresh_tokens = {}, {}, {}, {}

    async def get_client(self, client_id):
        return self.clients.get(client_id)

    async def register_client(self, client_info):
        self.clients[client_info.client_id] = client_info

    async def authorize(self, client, params):
        code = secrets.token_hex(20)
        asked = params.model_dump(exclude={"state", "scopes"})
        self.codes[code] = AuthorizationCode(
            code=code, scopes=params.scopes or [], expires_at=time.time() + 300, client_id=client.client_id, **asked
        )
        return construct_redirect_uri(str(params.redirect_uri), code=code, state=params.state)

    async def load_authorization_code(self, client, code):
        return self.codes.get(code)

    async def load_refresh_token(self, client, token):
        return self.refresh_tokens.get(token)

    async def load_access_token(self, token):
        return self.access_tokens.get(token)

    async def exchange_authorization_code(self, client, code):
        return self.mint(client, self.codes.pop(code.code).scopes)

    async def exchange_refresh_token(self, client, token, scopes):
        return self.mint(client, self.refresh_tokens.pop(token.token).scopes)

    async def revoke_token(self, token):
        self.refresh_tokens.pop(token.token, None)

    def mint(self, client, granted):
        access, refresh = secrets.token_hex(20), secrets.token_hex(20)
        owner = {"client_id": client.client_id, "scopes": granted}
        self.access_tokens[access] = AccessToken(token=access, expires_at=int(time.time()) + 3600, **owner)
        self.refresh_tokens[refresh] = RefreshToken(token=refresh, **owner)
        return OAuthToken(access_token=access, refresh_token=refresh, expires_in=3600, scope=" ".join(granted) or None)


def proxy(upstream):
    from fastmcp.server.auth import OAuthProxy
    from fastmcp.server.auth.providers.introspection import IntrospectionTokenVerifier

    class Proxy(OAuthProxy):
        """Notes each refresh token that it issues, so that those which it still honours can be counted."""

        issued = []

        async def exchange_authorization_code(self, client, code):
            return self.note(client, await super().exchange_authorization_code(client, code))

        async def exchange_refresh_token(self, client, token, scopes):
            return self.note(client, await super().exchange_refresh_token(client, token, scopes))

        def note(self, client, tokens):
            self.issued.append((client, tokens.refresh_token))
            return tokens

    return Proxy(
        upstream_authorization_endpoint=f"{upstream}/authorize/",
        upstream_token_endpoint=f"{upstream}/token/",
        upstream_revocation_endpoint=f"{upstream}/revoke_token/",
        upstream_client_id="up",
        upstream_client_secret="up-secret",
        token_verifier=IntrospectionTokenVerifier(
            introspection_url=f"{upstream}/introspect/", client_id="up", client_secret="up-secret"
        ),
        base_url=base,
        require_authorization_consent=False,
    )


if kind == "sdk":
    from mcp.server.fastmcp import FastMCP

    auth = Store()
    settings = AuthSettings(issuer_url=base, resource_server_url=f"{base}/mcp", **options)
    server = FastMCP("real", auth_server_provider=auth, auth=settings, log_level="ERROR")
else:
    from fastmcp import FastMCP
    from fastmcp.server.auth.providers.in_memory import InMemoryOAuthProvider

    auth = InMemoryOAuthProvider(base_url=base, **options) if kind == "fastmcp" else proxy(sys.argv[3])
    server = FastMCP("real", auth=auth)


@server.tool()
def hi() -> str:
    return "ran hi"


@server.custom_route("/control/{what}", methods=["POST"])
async def control(request):
    if kind == "proxy":
        return JSONResponse({"grants": sum([bool(await auth.load_refresh_token(*one)) for one in auth.issued])})
    tables = ["access_tokens", "refresh_tokens", "clients"]
    for name in tables[: {"state": 0, "expire": 1, "revoke": 2, "forget": 3}[request.path_params["what"]]]:
        getattr(auth, name).clear()
    return JSONResponse({"grants": len(auth.refresh_tokens), "clients": len(auth.clients)})


app = server.streamable_http_app() if kind == "sdk" else server.http_app()
uvicorn.run(app, host="127.0.0.1", port=port, log_level="error")
