import type { CampaignResult, PromiseName, RunResult } from '@strongkv/chaos';
import { type Command, Option } from 'commander';
import { examples, wholeNumber } from '../../options/parsers.js';
import { commandLine, plural, print, printLines, remark, table } from '../../output/print.js';
import { SilentExit } from '../../process/failure.js';

interface SimulateFlags {
  readonly seed: number;
  readonly runs: number;
  readonly replicas?: number;
  readonly promise?: PromiseName;
  readonly jobs?: number;
  readonly trace?: boolean;
  readonly json?: boolean;
}

const PROGRESS_EVERY_MS = 5000;

/** Adds `simulate` and `mutants` to the `chaos` command. */
export function registerSimulator(chaos: Command): void {
  const promise = new Option('--promise <name>', 'keep to one promise, or to none (default: both promises)');
  chaos
    .command('simulate')
    .description('run the protocol against liars and faults on a virtual clock, network and disk')
    .option('--seed <number>', 'the first seed; one seed replays one run exactly', wholeNumber(0, 2 ** 48), 1)
    .option('--runs <count>', 'how many seeds to run', wholeNumber(1, 2 ** 48), 200)
    .option('--replicas <n>', 'the size of the cluster (default: a mix of 1, 3, 4, 5 and 7)', wholeNumber(1, 13))
    .addOption(promise.choices(['bounded-delay', 'any-delay', 'none']))
    .option('--jobs <count>', 'processes to use (default: one for each core)', wholeNumber(1, 256))
    .addOption(new Option('--trace', 'run the one seed, and print each step').conflicts(['runs', 'json']))
    .option('--json', 'print JSON')
    .addHelpText(
      'after',
      examples('strongkv chaos simulate --seed 1 --runs 1000', 'strongkv chaos simulate --seed 7 --trace'),
    )
    .action((flags: SimulateFlags) => (flags.trace ? trace(flags) : campaign(flags)));

  chaos
    .command('mutants')
    .description('break the protocol in many ways, and show that the simulator catches each')
    .option('--runs <count>', 'the most seeds to try for each', wholeNumber(1), 5000)
    .option('--json', 'print JSON, one line for each')
    .action(mutants);
}

async function campaign(flags: SimulateFlags): Promise<void> {
  const { runCampaign } = await import('@strongkv/chaos');
  let shownAtMs = performance.now();
  const onProgress = (runsDone: number): void => {
    if (performance.now() - shownAtMs < PROGRESS_EVERY_MS) return;
    shownAtMs = performance.now();
    remark(`${runsDone} of ${flags.runs} runs`);
  };
  const result = await runCampaign({ ...flags, onProgress });
  const { failure } = result;
  const replay = failure && replayCommand(failure.seed, flags);
  const verdict = failure ? [...describeFailure(failure), `Replay it with: ${replay}`] : ['No violation.'];
  await print(flags, { ...result, replay }, [...summary(result), ...verdict]);
  if (failure) throw new SilentExit(1);
}

async function trace(flags: SimulateFlags): Promise<void> {
  const { simulate } = await import('@strongkv/chaos');
  const steps: string[] = [];
  const run = simulate(flags.seed, { ...flags, trace: (line) => steps.push(line) });
  await printLines([
    JSON.stringify(run.scenario),
    ...steps,
    ...(run.violation ? describeFailure(run) : ['No violation.']),
  ]);
  if (run.violation) throw new SilentExit(1);
}

async function mutants(flags: { readonly runs: number; readonly json?: boolean }): Promise<void> {
  const { catchMutants } = await import('@strongkv/chaos');
  let missed = 0;
  for await (const { name, runs, caught } of catchMutants(flags.runs)) {
    const violation = caught?.violation;
    const line = violation
      ? `caught  ${name}: ${violation.kind}, at seed ${caught.seed}`
      : `MISSED  ${name}, in ${plural(runs, 'run')}`;
    await print(flags, { name, caught: violation !== undefined, runs, violation }, line);
    if (!violation) missed++;
  }
  if (missed > 0) throw new SilentExit(1);
}

function summary({ runs, mix, counts }: CampaignResult): string[] {
  const sizes = Object.entries(mix).sort(([a], [b]) => a.localeCompare(b));
  return [
    ...table(sizes.map(([kind, count]) => [kind, plural(count, 'run')])),
    `${plural(runs, 'run')}: ${plural(counts.blocks ?? 0, 'block')}, ${plural(counts.views ?? 0, 'view')}, ${counts.epochs} changes of members, ${counts.answered} calls answered and ` +
      `${counts.unknown} of unknown outcome; ${plural(counts.evidence ?? 0, 'run')} with evidence against a liar.`,
    `Attacks: ${plural(counts.falseLogs ?? 0, 'false log')} and ${plural(counts.secondHeaders ?? 0, 'second header')} from old keys, ` +
      `${plural(counts.censoringBlocks ?? 0, 'block')} from censors, ${plural(counts.floodRequests ?? 0, 'request')} in floods; ` +
      `${plural(counts.probes ?? 0, 'write')} timed during faults.`,
  ];
}

function describeFailure({ seed, violation }: RunResult): string[] {
  return `Seed ${seed}: ${violation?.kind}: ${violation?.detail}`.split('\n');
}

function replayCommand(seed: number, { replicas, promise }: SimulateFlags): string {
  const narrowing = [...(replicas ? ['--replicas', `${replicas}`] : []), ...(promise ? ['--promise', promise] : [])];
  return commandLine('chaos', 'simulate', '--seed', `${seed}`, ...narrowing, '--trace');
}
