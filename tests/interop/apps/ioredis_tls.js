// Passes a job through a queue with ioredis over TLS. Arguments: port, CA, [certificate, key].
const { readFileSync } = require("node:fs");
const Redis = require("ioredis");

const [port, ...files] = process.argv.slice(2);
const [ca, cert, key] = files.map((file) => readFileSync(file));

async function main() {
  const options = { tls: { ca, cert, key }, retryStrategy: () => null };
  const [producer, worker] = [0, 1].map(() => new Redis(Number(port), "127.0.0.1", options));
  const [job] = await Promise.all([
    worker.brpoplpush("jobs", "processing", 0),
    producer.lpush("jobs", "j".repeat(100_000)),
  ]);
  console.log(job.length, await worker.lrem("processing", 1, job));
  await Promise.all([producer.quit(), worker.quit()]);
}

main();
