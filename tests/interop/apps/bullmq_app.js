// BullMQ, with results read from its event stream.
const { Queue, QueueEvents, Worker } = require("bullmq");
const job = require("./job");

const ports = process.env.SENTINELS?.split(",");
const sentinels = ports?.map((port) => ({ host: "127.0.0.1", port: Number(port) }));
const options = { connection: sentinels ? { sentinels, name: "mymaster" } : { url: job.url } };

async function withQueue(action) {
  const queue = new Queue("jobs", options);
  await action(queue);
  await queue.close();
}

const commands = {
  work() {
    const quick = job.quickRecovery ? { lockDuration: 5000, stalledInterval: 1000 } : {};
    new Worker("jobs", job.perform, { ...options, ...quick }).on("error", console.error);
  },
  add: (delayS, ...names) =>
    withQueue(async (queue) => {
      const opts = { delay: delayS * 1000, attempts: 2, backoff: 500 };
      await queue.addBulk(names.map((name) => ({ name, data: { name }, opts })));
    }),
  call: (name) =>
    withQueue(async (queue) => {
      const events = new QueueEvents("jobs", { ...options, lastEventId: "0" });
      await events.waitUntilReady();
      const added = await queue.add(name, { name });
      console.log(await added.waitUntilFinished(events));
      await events.close();
    }),
  backlog: () =>
    withQueue(async (queue) => {
      const add = (count, opts) => queue.addBulk(Array(count).fill({ name: "job", opts }));
      const worker = new Worker("jobs", null, options);
      await add(32, {});
      for (let n = 0; n < 32; n++) {
        const taken = await worker.getNextJob("token");
        await taken.log("taken");
        if (n < 30) await taken.moveToFailed(new Error("it fails"), "token", false);
      }
      await worker.close();
      await Promise.all([add(5, {}), add(500, { priority: 3 }), add(20, { delay: 3_600_000 })]);
      await queue.pause();
    }),
  unfinished: () =>
    withQueue(async (queue) => {
      const count = await queue.getJobCountByTypes("waiting", "active", "delayed", "failed");
      console.log(String(count));
    }),
};

commands[process.argv[2]](...process.argv.slice(3));
