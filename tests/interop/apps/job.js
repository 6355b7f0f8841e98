// The job that the Node.js workers run; see job.py.
const fs = require("node:fs");
const { setTimeout: sleep } = require("node:timers/promises");

exports.url = process.env.REDIS_URL;
exports.quickRecovery = "QUICK_RECOVERY" in process.env;

exports.perform = async ({ data: { name } }) => {
  const attempts = `attempts/${name}`;
  const first = !fs.existsSync(attempts);
  fs.appendFileSync(attempts, `${process.pid} ${Date.now() / 1000}\n`);
  if (first && name === "flaky") throw new Error("the first attempt fails");
  if (first && name === "stuck") await sleep(600_000);
  return name.toUpperCase();
};
