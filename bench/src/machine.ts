// Describes the machine that the figures are measured on.
import { statfsSync } from 'node:fs';
import { availableParallelism, cpus, loadavg, totalmem } from 'node:os';
import { byteSize } from '@strongkv/cli';
import type { BenchOptions, Report } from './context.js';
import { etcdVersion } from './systems/etcd.js';

const TMPFS = 0x01021994;

export function describeMachine({ dir, etcd }: BenchOptions): Report {
  const json = {
    cpu: cpus()[0]?.model,
    cores: availableParallelism(),
    memoryBytes: totalmem(),
    loadAverage: loadavg()[0],
    node: process.versions.node,
    etcd: etcd.map((file) => etcdVersion(file) ?? 'not installed'),
    isDataInMemory: statfsSync(dir).type === TMPFS,
  };
  const lines = [
    `${json.cores} cores of ${json.cpu}, ${byteSize(json.memoryBytes)}, load ${json.loadAverage?.toFixed(1)} at the start; ` +
      `Node ${json.node}, etcd ${json.etcd.join(' and ')}`,
    ...(json.isDataInMemory ? [`! ${dir} is in memory, where a sync costs nothing: give --dir on a disk`] : []),
  ];
  return { json, lines };
}
