import { randomInt } from 'node:crypto';
import { access, constants, mkdtemp, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { BehaviourName, FaultKind, RunSettings } from '@strongkv/chaos';
import { DEFAULT_SETTINGS, LIMITS } from '@strongkv/wire';
import { type Command, InvalidArgumentError } from 'commander';
import { BIN } from '../../installation.js';
import { checkFaults } from '../../options/cluster-plan.js';
import { duration, examples, helpSection, milliseconds, wholeNumber } from '../../options/parsers.js';
import { commandLine, print, remark, table } from '../../output/print.js';
import { SilentExit, UsageError } from '../../process/failure.js';
import { stopSignal } from '../../process/signals.js';
import { mostFaults } from '../member/tolerance.js';
import { BEHAVIOUR_HELP, FAULT_HELP } from './help.js';

const DEFAULT_DURATION_MS = 30_000;
/** The bounded-delay promise needs the honest replicas to be on time, though they all share this machine. */
const GENEROUS_DELTA_MS = 400;
const MAX_CLIENTS = 64;

interface RunFlags {
  readonly replicas: number;
  readonly faults?: number;
  readonly deltaMs?: number;
  readonly duration?: number;
  readonly seed?: number;
  readonly clients: number;
  readonly liars?: BehaviourName[];
  readonly inject?: FaultKind[];
  readonly report: string;
  readonly dir?: string;
  readonly json?: boolean;
}

type Chaos = typeof import('@strongkv/chaos');

export function registerChaosRun(chaos: Command): void {
  const deltas = `${DEFAULT_SETTINGS.deltaMs}, or ${GENEROUS_DELTA_MS} with n-2t liars or more`;
  chaos
    .command('run')
    .description('run a new cluster of real processes under load and faults, heal it, and check what its clients saw')
    .summary('run real processes under load and faults')
    .option('--replicas <n>', 'how many replicas', wholeNumber(1, LIMITS.members), 4)
    .option('--faults <t>', 'how many of them may crash or lie (default: (n-1)/2, rounded down)', wholeNumber(0))
    .option('--delta-ms <ms>', `the bound on a message's delay (default: ${deltas})`, milliseconds(10, 10_000))
    .option('--duration <time>', `how long faults go on (default: ${DEFAULT_DURATION_MS / 1000}s)`, duration)
    .option('--seed <s>', 'fixes the schedule of faults (default: a random one)', wholeNumber(0))
    .option('--clients <n>', 'how many clients call at once', wholeNumber(1, MAX_CLIENTS), 6)
    .option('--liars <behaviours>', 'one for each liar, separated by commas (default: none)', namesIn(BEHAVIOUR_HELP))
    .option('--inject <faults>', 'the kinds of fault, separated by commas, or none (default: all)', namesIn(FAULT_HELP))
    .option('--report <file>', 'where to write the HTML timeline', 'chaos-report.html')
    .option('--dir <dir>', "keep the replicas' data and logs here (default: kept only after a failure)")
    .option('--json', 'print the findings as JSON')
    .addHelpText('after', helpSection('Behaviours', BEHAVIOUR_HELP))
    .addHelpText('after', helpSection('Faults', FAULT_HELP))
    .addHelpText(
      'after',
      examples(
        'strongkv chaos run --duration 5m',
        'strongkv chaos run --replicas 5 --liars equivocate,lie-to-clients',
        'strongkv chaos run --liars flood --inject none',
      ),
    )
    .action(run);
}

function namesIn<Name extends string>(known: Record<Name, string>): (text: string) => Name[] {
  const isKnown = (name: string): name is Name => Object.hasOwn(known, name);
  return (text) => {
    const names = text === 'none' ? [] : text.split(',').map((name) => name.trim());
    if (names.every(isKnown)) return names;
    throw new InvalidArgumentError(`Give none, or some of ${Object.keys(known).join(', ')}.`);
  };
}

async function run(flags: RunFlags): Promise<void> {
  const signal = stopSignal();
  const chaos = await import('@strongkv/chaos');
  const settings = settingsOf(flags, chaos);
  await checkWritable(flags.report);
  const command = commandOf(settings);
  remark(command);

  const dir = flags.dir ?? (await mkdtemp(join(tmpdir(), 'strongkv-chaos-')));
  let isKept = flags.dir !== undefined;
  try {
    const result = await chaos.runChaos(settings, {
      dir,
      signal,
      program: [process.execPath, BIN],
      onProgress: remark,
    });
    const { findings } = result;
    isKept ||= findings.verdict === 'failed';
    await writeFile(flags.report, chaos.reportPage(result, command));
    await print(
      flags,
      { ...findings, report: flags.report, dir: isKept ? dir : null },
      ...table(chaos.replicaRows(findings)),
      ...findings.problems.flatMap(({ check, message }) => `failed check, ${check}: ${message}`.split('\n')),
      `timeline: ${flags.report}${isKept ? `; data and logs: ${dir}` : ''}`,
      `${findings.verdict}: ${chaos.summaryOf(findings)}`,
    );
    if (findings.verdict !== 'passed') throw new SilentExit(1);
  } finally {
    if (!isKept) await rm(dir, { recursive: true, force: true });
  }
}

function settingsOf(flags: RunFlags, chaos: Chaos): RunSettings {
  const { replicas, faults = mostFaults(replicas), clients, liars = [] } = flags;
  checkFaults(replicas, faults);
  if (liars.length > faults) {
    throw new UsageError(
      `--liars names ${liars.length}, but the cluster tolerates ${faults}: add replicas, or name fewer`,
    );
  }
  const shape = { replicas, faults, liars: liars.length };
  const inject = chaos.possibleKinds(shape, flags.inject ?? chaos.FAULT_KINDS);
  const impossible = flags.inject?.find((kind) => !inject.includes(kind));
  if (impossible) {
    throw new UsageError(
      `--inject ${impossible} needs ${impossible === 'kill-all' ? 'fewer liars or ' : ''}more replicas`,
    );
  }
  const usualDeltaMs = chaos.promiseOf(shape) === 'any-delay' ? DEFAULT_SETTINGS.deltaMs : GENEROUS_DELTA_MS;
  const { seed = randomInt(2 ** 32), deltaMs = usualDeltaMs, duration: durationMs = DEFAULT_DURATION_MS } = flags;
  return { seed, replicas, faults, deltaMs, durationMs, clients, liars, inject };
}

function commandOf({ seed, replicas, faults, deltaMs, durationMs, clients, liars, inject }: RunSettings): string {
  const lists = { liars: liars.join(',') || 'none', inject: inject.join(',') || 'none' };
  const values = { seed, replicas, faults, 'delta-ms': deltaMs, duration: `${durationMs / 1000}s`, clients, ...lists };
  return commandLine('chaos', 'run', ...Object.entries(values).flatMap(([name, value]) => [`--${name}`, `${value}`]));
}

/** Before the run, so that twenty minutes are not lost to a typing mistake. */
async function checkWritable(file: string): Promise<void> {
  const existing = await stat(file).catch(() => undefined);
  const isAllowed = await access(existing ? file : `${dirname(file)}/`, constants.W_OK).then(
    () => true,
    () => false,
  );
  if (file === '' || existing?.isDirectory() || !isAllowed) {
    throw new Error(`cannot write the report to "${file}": give --report a file in a directory that you may write to`);
  }
}
