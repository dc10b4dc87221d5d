// Eclipse Tahu's codec, a line of JSON each way: {"decode": hex} or {"encode": payload}.
const codec = require("sparkplug-payload").get("spBv1.0");
const Long = require("long");

// JSON's numbers cannot hold 64 bits.
const out = (_, value) => (Long.isLong(value) ? { long: value.toString() } : value);
const back = (_, value) => (value?.long ? Long.fromString(value.long, !value.long.startsWith("-")) : value);

require("readline")
  .createInterface({ input: process.stdin })
  .on("line", (line) => {
    const asked = JSON.parse(line, back);
    const answer = asked.encode
      ? Buffer.from(codec.encodePayload(asked.encode)).toString("hex")
      : codec.decodePayload(Buffer.from(asked.decode, "hex"));
    console.log(JSON.stringify(answer, out));
  });
