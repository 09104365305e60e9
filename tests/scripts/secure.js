// Serves HTTPS in both versions. /stream never ends.
// Its arguments are a port, and a directory with a key and a certificate.
const [port, directory] = process.argv.slice(2);
const read = (name) => require("fs").readFileSync(`${directory}/${name}`);
const options = { key: read("key"), cert: read("certificate"), allowHTTP1: true };
process.on("SIGTERM", () => process.exit(0));
require("http2")
  .createSecureServer(options, (request, response) => {
    if (request.url === "/stream") return void setInterval(() => response.write("more\n"), 10);
    response.statusCode = request.url === "/busy" ? 503 : 200;
    response.end("ok");
  })
  .listen(port, "127.0.0.1");
