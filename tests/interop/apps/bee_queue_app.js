// Bee-Queue, with results sent over pub/sub.
const { once } = require("node:events");
const Queue = require("bee-queue");
const job = require("./job");

const redis = { url: job.url };

async function withQueue(action) {
  const queue = new Queue("jobs", { redis, isWorker: false });
  await queue.ready();
  await action(queue);
  await queue.close();
}

const commands = {
  work() {
    const queue = new Queue("jobs", { redis, activateDelayedJobs: true });
    queue.process(job.perform);
    if (job.quickRecovery) queue.checkStalledJobs(1000);
  },
  add: (delayS, ...names) =>
    withQueue(async (queue) => {
      for (const name of names) {
        const added = queue.createJob({ name }).retries(1).backoff("fixed", 500);
        if (delayS > 0) added.delayUntil(Date.now() + delayS * 1000);
        await added.save();
      }
    }),
  call: (name) =>
    withQueue(async (queue) => {
      const succeeded = once(queue, "job succeeded");
      await queue.createJob({ name }).save();
      const [, result] = await succeeded;
      console.log(result);
    }),
  unfinished: () =>
    withQueue(async (queue) => {
      const { waiting, active, delayed, failed } = await queue.checkHealth();
      console.log(String(waiting + active + delayed + failed));
    }),
};

commands[process.argv[2]](...process.argv.slice(3));
