// What Linux counts for a process, with all its threads.
import { readFileSync } from 'node:fs';

/** The unit of /proc, which does not depend on the kernel's own tick. */
const TICK_US = 10_000;

export function cpuUs(pid: number): number {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const [user, system] = stat
    .slice(stat.lastIndexOf(')') + 2)
    .split(' ')
    .slice(11);
  return (Number(user) + Number(system)) * TICK_US;
}

export const residentMiB = (pid: number): number => statusMiB(pid, 'VmRSS');
export const peakMiB = (pid: number): number => statusMiB(pid, 'VmHWM');

function statusMiB(pid: number, field: string): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return Math.round(Number(new RegExp(`^${field}:\\s*(\\d+) kB`, 'm').exec(status)?.[1]) / 1024);
}
