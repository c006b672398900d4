// Preloaded into a process, it reports the process's peak resident memory as that ends.
import { writeSync } from 'node:fs';

process.on('exit', () => writeSync(2, `peak KiB ${process.resourceUsage().maxRSS}\n`));
