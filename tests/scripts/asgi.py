"""A web application for uvicorn, which answers /busy with an error."""


async def application(scope, _receive, send):
    status = 503 if scope["path"] == "/busy" else 200
    await send({"type": "http.response.start", "status": status, "headers": [(b"content-length", b"2")]})
    await send({"type": "http.response.body", "body": b"ok"})
