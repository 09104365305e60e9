// Serves /large from nginx to itself, in 300 pieces at a time, over four connections.
const http = require("http");
const [host, port] = process.argv.slice(2);

const relay = http.createServer((_, response) => {
  http.get({ host, port, path: "/large", agent: false }, (upstream) => {
    upstream.on("data", (bytes) => {
      const size = Math.ceil(bytes.length / 300);
      response.cork();
      for (let at = 0; at < bytes.length; at += size) response.write(bytes.subarray(at, at + size));
      response.uncork();
    });
    upstream.on("end", () => response.end());
  });
});
relay.listen(0, host, () => {
  let left = 4;
  for (let count = left; count > 0; count--) {
    http.get({ host, port: relay.address().port, agent: false }, (response) => {
      response.resume().on("end", () => --left || relay.close());
    });
  }
});
