"""A device that uses requests-oauth2client with its defaults. It prints its user code, each error, and its token."""

import sys

import requests
from requests_oauth2client import DeviceAuthorizationPollingJob, OAuth2Client


def print_error(response: requests.Response, **_: object) -> None:
    if not response.ok:
        print(response.text, flush=True)


session = requests.Session()
session.hooks["response"].append(print_error)
metadata = session.get(f"{sys.argv[1]}/.well-known/oauth-authorization-server").json()
# `testing` only allows plain HTTP.
client = OAuth2Client(
    token_endpoint=metadata["token_endpoint"],
    device_authorization_endpoint=metadata["device_authorization_endpoint"],
    client_id="wicket-cli",
    session=session,
    testing=True,
)
started = client.authorize_device()
print(started.user_code, flush=True)
poll = DeviceAuthorizationPollingJob(client, started)
token = None
while token is None:
    token = poll()
print(token.access_token)
