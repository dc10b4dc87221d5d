// A broker that speaks only MQTT 3.1.1, and closes the connection at whatever it forbids the client "hall".
// Arguments: the port, a pattern of forbidden subscriptions, and one of forbidden topics.
const [port, filters, topics] = process.argv.slice(2);
const verdict = (client, pattern, topic) =>
  client?.id === "hall" && new RegExp(pattern).test(topic) ? new Error("forbidden") : null;

const broker = require("aedes")({
  authorizeSubscribe: (client, wanted, done) => done(verdict(client, filters, wanted.topic), wanted),
  authorizePublish: (client, packet, done) => done(verdict(client, topics, packet.topic)),
});
require("net").createServer({ noDelay: true }, broker.handle).listen(Number(port), "127.0.0.1");
