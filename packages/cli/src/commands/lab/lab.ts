import type { AdversaryName, AlgorithmName, ProblemName } from '@strongkv/agreement';
import type { Command } from 'commander';
import { examples, helpSection, wholeNumber } from '../../options/parsers.js';
import type { CompareFlags, RunFlags } from './actions.js';

const ALGORITHMS: Record<AlgorithmName, string> = {
  oral: 'OM(t): no signatures, n > 3t, exponentially many messages',
  'oral-regular': 'OM(t, p): the same on a p-regular graph',
  signed: 'SM(t): any number of traitors',
  'signed-graph': 'SM(t+d-1): on any graph that keeps the loyal connected',
  'dolev-strong': 't+1 phases, at most two messages an edge; the store runs this one',
  'dolev-strong-relays': 't+2 phases, O(nt) messages',
  'dolev-strong-graph': 't+d phases on a (t+1)-connected graph',
  'dolev-strong-active': 't+1 phases, O(nt) messages',
  echo: 'binary agreement: no signatures, n > 3t, 2t+3 phases',
};

const ADVERSARIES: Record<AdversaryName, string> = {
  none: 'there are no traitors',
  silent: 'send nothing',
  crash: 'follow the rules, then stop part-way through a phase',
  equivocate: 'with the sender among them, tell half of the others one value and half another',
  contradict: 'with a correct sender, claim another value wherever they can',
  late: 'with the sender among them, follow the rules, but show one processor a second value as late as they can',
  random: 'send a random choice of all that they can sign or say',
  forge: 'alter, replay and duplicate the messages of others',
};

const PROBLEMS: Record<ProblemName, string> = {
  order: "the sender's order; for echo, attack or retreat from everyone's opinion",
  vector: "everyone's value: interactive consistency",
  majority: 'the majority of that vector',
  median: "the median of everyone's sensor reading",
  commit: 'commit if all vote yes, else abort',
};

export function registerLab(program: Command): void {
  const lab = program.command('lab').description('play Byzantine agreement algorithms against traitors');

  const run = lab
    .command('run')
    .description('run one algorithm against one adversary')
    .requiredOption('--algorithm <name>', 'what to run')
    .requiredOption('--n <count>', 'the number of processors', wholeNumber(0))
    .requiredOption('--t <count>', 'the most traitors to tolerate', wholeNumber(0))
    .option('--graph <graph>', 'complete, harary, harary:K, ring, line, star, bipartite, hypercube, or edges: 0-1,1-2')
    .option('--traitors <ids>', 'who the traitors are, such as 0,3 (default: drawn from the seed)', wholeNumbers)
    .option('--inputs <values>', "the sender's value; where all have one, one each or one for all", words)
    .option('--phases <count>', 'run an algorithm that signs for this many phases', wholeNumber(0))
    .option('--p <count>', 'for oral-regular, the size of a regular set (default: 3t)', wholeNumber(0))
    .option('--relay-all', "for signed, relay every message, as in Dolev and Strong's Theorem 1")
    .option('--show-failure', "lift the algorithm's bounds, and look for a run that fails")
    .option('--svg <file>', 'draw the phases');
  addSharedOptions(run)
    .addHelpText(
      'after',
      examples(
        'strongkv lab run --algorithm dolev-strong --n 5 --t 2 --adversary late --svg run.svg',
        'strongkv lab run --algorithm oral --n 3 --t 1 --show-failure',
      ),
    )
    .action(async (flags: RunFlags) => (await import('./actions.js')).runOnce(flags));

  const compare = lab
    .command('compare')
    .description('tabulate phases, messages, signatures and bytes as n and t grow')
    .option('--algorithm <names>', 'which algorithms, separated by commas (default: all)', words)
    .option('--n <counts>', 'numbers of processors (default: 3t+1, or 4,7,10,13)', wholeNumbers)
    .option(
      '--t <counts>',
      'numbers of traitors, each tried with every n (default: the most with n > 3t)',
      wholeNumbers,
    );
  addSharedOptions(compare)
    .addHelpText('after', examples('strongkv lab compare --n 10,30,100 --t 2'))
    .action(async (flags: CompareFlags) => (await import('./actions.js')).compareAll(flags));
}

function addSharedOptions(command: Command): Command {
  return command
    .option('--adversary <name>', 'what the traitors do (default: none)')
    .option('--problem <name>', 'what to agree on (default: order)')
    .option('--seed <seed>', 'the same seed repeats a run (default: 1)', seed)
    .option('--max-messages <count>', 'refuse a run with more messages (default: 2000000)', wholeNumber(0))
    .option('--json', 'print JSON')
    .addHelpText('after', helpSection('Algorithms', ALGORITHMS))
    .addHelpText('after', helpSection('Adversaries', ADVERSARIES))
    .addHelpText('after', helpSection('Problems', PROBLEMS));
}

function wholeNumbers(text: string): number[] {
  return words(text).map(wholeNumber(0));
}

function words(text: string): string[] {
  return text.split(',').map((word) => word.trim());
}

function seed(text: string): number | string {
  return String(Number(text)) === text && Number.isFinite(Number(text)) ? Number(text) : text;
}
