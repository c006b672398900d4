import { Option } from 'commander';
import { duration } from './parsers.js';

const DEFAULT_WAIT_MINUTES = 15;

export interface WaitFlags {
  readonly wait: number;
}

export function waitOption(): Option {
  return new Option('--wait <duration>', 'how long the replicas may take to make their snapshots')
    .argParser(duration)
    .default(DEFAULT_WAIT_MINUTES * 60_000, `${DEFAULT_WAIT_MINUTES}m`);
}
