"""The Python SDK's MCP client: prints the address to consent at, and then what the tools give.

mcp_client.py URL legacy|auto
"""

import asyncio
import json
import sys
from urllib.parse import parse_qsl, urlsplit

import httpx2
from mcp import Client, MCPError
from mcp.client.auth import OAuthClientProvider
from mcp.client.streamable_http import streamable_http_client
from mcp.shared.auth import AuthorizationCodeResult, OAuthClientInformationFull, OAuthClientMetadata, OAuthToken


class Storage:
    tokens: OAuthToken | None = None
    client: OAuthClientInformationFull | None = None

    async def get_tokens(self) -> OAuthToken | None:
        return self.tokens

    async def set_tokens(self, tokens: OAuthToken) -> None:
        self.tokens = tokens

    async def get_client_info(self) -> OAuthClientInformationFull | None:
        return self.client

    async def set_client_info(self, client_info: OAuthClientInformationFull) -> None:
        self.client = client_info


async def main(url: str, mode: str) -> None:
    targets: asyncio.Queue[str] = asyncio.Queue()

    async def on_browser(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        head = await reader.readuntil(b"\r\n\r\n")
        writer.write(
            b"HTTP/1.1 200 OK\r\ncontent-type: text/plain\r\ncontent-length: 4\r\nconnection: close\r\n\r\nDone"
        )
        writer.close()
        targets.put_nowait(head.decode().split(" ")[1])

    async def show(address: str) -> None:
        print(f"Open {address}", flush=True)

    async def receive_code() -> AuthorizationCodeResult:
        return AuthorizationCodeResult(**dict(parse_qsl(urlsplit(await targets.get()).query)))

    listener = await asyncio.start_server(on_browser, "127.0.0.1", 0)
    callback = f"http://127.0.0.1:{listener.sockets[0].getsockname()[1]}/callback"
    metadata = OAuthClientMetadata.model_validate({"client_name": "Python", "redirect_uris": [callback]})
    auth = OAuthClientProvider(url, metadata, Storage(), show, receive_code)
    async with (
        httpx2.AsyncClient(auth=auth, trust_env=False, timeout=60) as http,
        Client(streamable_http_client(url, http_client=http), mode=mode) as client,
    ):
        outcomes: dict[str, object] = {"listed": [tool.name for tool in (await client.list_tools()).tools]}
        for tool in ("delete_page", "search"):
            try:
                outcomes[tool] = (await client.call_tool(tool, {})).model_dump()["content"][0]["text"]
            except MCPError as error:
                outcomes[tool] = str(error)
    print(json.dumps(outcomes))


asyncio.run(main(*sys.argv[1:]))
