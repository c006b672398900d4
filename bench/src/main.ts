// The entry point of `npm run bench`.
import { statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { duration, examples, print, printLines, reportFailure, table, UsageError, wholeNumber } from '@strongkv/cli';
import { Argument, Command, Option } from 'commander';
import type { BenchOptions } from './context.js';
import { describeMachine } from './machine.js';
import { SUITES } from './suites/index.js';
import { main } from './suites/main.js';
import { Workspace } from './workspace.js';

const METHOD = `
Method:
  Each figure is taken on a new cluster on loopback, with default settings, so
  both stores sync to disk. One loop drives both: each caller starts a call when
  its last one ends, first to warm up and then timed. strongkv is called through
  its SDK, and etcd's leader through a bare gRPC client. Keys are 16 random bytes
  and values 256. Puts write new keys. Gets read existing ones, and are checked.
  For failover, the sender or leader is killed between two puts of one caller;
  etcd's client is at a survivor, and tries anew every 10 ms.
  The stores take turns. Each run's ratio is to the etcd that was fastest in that
  run, and a row's ratio is their median. CPU time is user plus system, of all
  servers together and of this process, which is the bottleneck if its LOAD CORES
  are near 1.`;

async function bench(names: readonly string[], options: BenchOptions): Promise<void> {
  if (process.platform !== 'linux') throw new Error('this needs Linux; elsewhere, use "strongkv bench"');
  const chosen = SUITES.filter(({ name }) => names.includes(name) || names.includes('all'));
  const rowNames = chosen.flatMap((suite) => suite.rowNames ?? []);
  const unknown = options.only?.find((name) => !rowNames.includes(name));
  if (unknown !== undefined) throw new UsageError(`these suites have no row "${unknown}": see --help`);

  if (options.chart && (options.side || !chosen.includes(main))) {
    throw new UsageError('--chart draws the ratios of the main suite: run that, with both sides');
  }
  // Check the directories now, and not after minutes of measuring.
  for (const dir of [options.dir, dirname(options.chart ?? '.')]) {
    if (!statSync(dir, { throwIfNoEntry: false })?.isDirectory())
      throw new UsageError(`${dir} is no directory: make it`);
  }

  const machine = describeMachine(options);
  const workspace = new Workspace(options.dir);
  const suites: Record<string, object> = {};
  if (!options.json) await printLines(machine.lines);
  for (const suite of chosen) {
    if (options.only && suite.rowNames?.every((name) => !options.only?.includes(name))) continue;
    const { json, lines } = await suite.run({ options, workspace, label: suite.name });
    suites[suite.name] = json;
    if (!options.json) await printLines('', `${suite.name}: ${suite.about}`, '', lines);
  }
  await print(options, { format: 'strongkv-bench-suites', version: 1, machine: machine.json, options, suites });
}

const commaList = (text: string): string[] => text.split(',').map((item) => item.trim());

function suitesHelp(): string {
  const rows = SUITES.flatMap(({ name, about, rowNames }) => [
    ['', name, about],
    ...(rowNames ? [['', '', `  rows: ${rowNames.join(' ')}`]] : []),
  ]);
  return `\nSuites:\n${table(rows).join('\n')}`;
}

const program = new Command('npm run bench --')
  .description('Measures strongkv on this machine, beside etcd.')
  .addArgument(
    new Argument('[suites...]', 'what to measure')
      .choices([...SUITES.map(({ name }) => name), 'all'])
      .default(['main'], 'main'),
  )
  .option('--only <rows>', 'only these rows, separated by commas', commaList)
  .addOption(new Option('--side <name>', 'only this store').choices(['strongkv', 'etcd']))
  .option('--etcd <files>', 'the etcd programs, separated by commas; the fastest counts', commaList, ['etcd'])
  .option('--runs <n>', 'repeat each comparison, and give medians', wholeNumber(1), 1)
  .option(
    '--duration <duration>',
    'the timed part of each figure (default: 5s; for floods, 8s; for overload, 30s; for idle, 1m)',
    duration,
  )
  .addOption(
    new Option('--warm-up <duration>', 'the untimed part before it').argParser(duration).default(10_000, '10s'),
  )
  .option('--kills <n>', 'kills for each failover figure, which is their median', wholeNumber(1), 3)
  .option(
    '--keys <n>',
    'keys that gets choose from (default: 10000); the larger store of "keys"; the size of "crowd"',
    wholeNumber(10),
  )
  .option('--cpu-prof <dir>', "write each replica's CPU profile there, as SUITE.ROW.REPLICA.cpuprofile")
  .option('--chart <file>', "draw the main suite's ratios as SVG")
  .option('--dir <dir>', 'where the stores keep their data while they run', tmpdir())
  .option('--json', 'print JSON, with the figures of every run')
  .addHelpText('after', suitesHelp())
  .addHelpText('after', METHOD)
  .addHelpText(
    'after',
    examples(
      'npm run bench -- --runs 3 --chart ratios.svg',
      'npm run bench -- sizes down floor',
      'npm run bench -- overload --duration 10m',
      'npm run bench -- --only puts,txns --side strongkv --cpu-prof profiles',
    ),
  )
  .exitOverride()
  .configureOutput({ outputError: () => {} })
  .action(bench);

// After a failure, leftover servers would keep this process alive. Exiting kills them.
await program.parseAsync().catch((error: unknown) => process.exit(reportFailure(error)));
