// Reads the CPU time and the memory of a process, with all its threads, from Linux's /proc.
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

export interface Memory {
  /** Heap and buffers: what the kernel cannot take back. */
  readonly ownMiB: number;
  /** Also counts the program and the mapped pages of the store's files, which belong to the page cache. */
  readonly residentMiB: number;
}

/** Returns zeros once the process has ended. */
export function memoryOf(pid: number): Memory {
  const status = statusOf(pid);
  const mib = (field: string): number =>
    Math.round(Number(new RegExp(`^${field}:\\s*(\\d+) kB`, 'm').exec(status)?.[1] ?? 0) / 1024);
  return { ownMiB: mib('RssAnon'), residentMiB: mib('VmRSS') };
}

export function peakOf(samples: readonly Memory[]): Memory {
  return {
    ownMiB: Math.max(...samples.map(({ ownMiB }) => ownMiB)),
    residentMiB: Math.max(...samples.map(({ residentMiB }) => residentMiB)),
  };
}

export const describeMemory = ({ ownMiB, residentMiB }: Memory): string => `${ownMiB} MiB own, ${residentMiB} resident`;

function statusOf(pid: number): string {
  try {
    return readFileSync(`/proc/${pid}/status`, 'utf8');
  } catch {
    return '';
  }
}
