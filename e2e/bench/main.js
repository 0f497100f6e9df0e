// Each section measures some rows of docs/performance.md, and prints them as Markdown.
import { cpus, release } from 'node:os';
import { cpu, latency, workloads } from './cost.js';
import { fleet } from './fleet.js';
import { footprint, soak } from './memory.js';
import { misses } from './misses.js';
import { overload } from './overload.js';
import { startStage } from './stage.js';

const sections = { cpu, workloads, latency, footprint, soak, fleet, misses, overload };
const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(sections);
const unknown = wanted.find((name) => !(name in sections));
if (unknown) throw new Error(`${unknown} is not one of ${Object.keys(sections).join(', ')}`);

console.log(`${cpus().length} × ${cpus()[0].model}, Linux ${release()}. Medians, with the lowest and highest round.`);
const stage = await startStage();
try {
  for (const name of wanted) {
    console.log(`\n## ${name}\n`);
    await sections[name](stage);
  }
} finally {
  await stage.stop();
}
process.exit();
