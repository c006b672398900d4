import { Argument, type Command, Option } from 'commander';
import { clientCommand } from '../../options/connection.js';
import { duration, examples, wholeNumber } from '../../options/parsers.js';
import { UsageError } from '../../process/failure.js';
import type { BenchFlags, Workload } from './run.js';

const MAX = { callers: 100_000, clients: 1024, valueBytes: 1024 * 1024, txnPuts: 128, keys: 1_000_000 };

const ABOUT = `
"put" writes new keys, "txn" writes several in each transaction, and "get" reads
and checks keys that it has written first. Each caller starts its next call when
its last one ends. The exit status is 1 if any call fails.

It touches only keys under strongkv-bench/ID/, with a new ID each time, and
deletes them at the end, also after Ctrl-C. It stops before it has used half of
the quota's free room. "clean" deletes what killed runs have left.`;

export function registerBench(program: Command): void {
  clientCommand(program, 'bench')
    .description("measure a cluster's rate and latency; its other clients will feel the load")
    .summary("measure a cluster's rate and latency")
    .addArgument(new Argument('[workload]', 'what to do').choices(['put', 'get', 'txn', 'clean']).default('put'))
    .option('--in-flight <n>', 'callers on each client', wholeNumber(1, MAX.callers), 64)
    .option('--clients <n>', 'clients, each with its own connections', wholeNumber(1, MAX.clients), 1)
    .option('--value-bytes <n>', 'the size of each value', wholeNumber(0, MAX.valueBytes), 256)
    .option('--txn-puts <n>', 'puts in each transaction of "txn"', wholeNumber(1, MAX.txnPuts), MAX.txnPuts)
    .option('--keys <n>', 'keys that "get" chooses from', wholeNumber(1, MAX.keys), 1000)
    .addOption(new Option('--duration <duration>', 'how long to go on').argParser(duration).default(10_000, '10s'))
    .addOption(
      new Option('--count <n>', 'make this many calls instead').argParser(wholeNumber(1)).conflicts('duration'),
    )
    .option('--prefix <prefix>', 'goes before strongkv-bench/, for a key that may write only there')
    .addHelpText('after', ABOUT)
    .addHelpText(
      'after',
      examples(
        'strongkv bench put --in-flight 1',
        'strongkv bench get --in-flight 512 --duration 30s --json',
        'strongkv bench txn --clients 4 --in-flight 2 --count 1000',
      ),
    )
    .action(async (workload: Workload | 'clean', flags: BenchFlags) => {
      if (flags.clients * flags.inFlight > MAX.callers) {
        throw new UsageError(`--clients times --in-flight is more than ${MAX.callers} callers: lower one of them`);
      }
      const { bench, clean } = await import('./run.js');
      await (workload === 'clean' ? clean(flags) : bench(workload, flags));
    });
}
