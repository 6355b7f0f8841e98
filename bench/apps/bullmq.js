// @ts-check
// A BullMQ worker (`work`) or producer (`produce`) for JOBS empty jobs, on the server at REDIS_URL.

const { once } = require("node:events");
const { Queue, Worker } = require("bullmq");

const CONCURRENCY = 50;
const jobs = Number(process.env.JOBS);
const url = new URL(String(process.env.REDIS_URL));
const connection = { host: url.hostname, port: Number(url.port) };

/** @returns {Promise<void>} */
async function work() {
  const worker = new Worker("bench", async () => {}, { connection, concurrency: CONCURRENCY });
  let completed = 0;
  worker.on("completed", () => {
    if (++completed === jobs) console.log("done");
  });
  await worker.waitUntilReady();
  console.log("ready");
}

/** @returns {Promise<void>} */
async function produce() {
  const queue = new Queue("bench", { connection });
  await queue.waitUntilReady();
  console.log("ready");
  await once(process.stdin, "data");
  const data = { payload: "x".repeat(64) };
  let started = 0;
  const addInTurn = async () => {
    while (started++ < jobs) await queue.add("job", data);
  };
  await Promise.all(Array.from({ length: CONCURRENCY }, addInTurn));
}

void (process.argv[2] === "work" ? work() : produce());
