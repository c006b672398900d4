import type { Command } from 'commander';
import { writeAtomically } from '../../files/atomic-write.js';
import { checkEvidenceFile, describeLie, provenLieOf, toEvidenceFile } from '../../files/evidence-file.js';
import { nameOf, readJson, STDIN } from '../../files/input.js';
import {
  type ClientFlags,
  type ClusterFlags,
  clientCommand,
  clusterFileOf,
  offlineCommand,
  withClient,
} from '../../options/connection.js';
import { examples } from '../../options/parsers.js';
import { print, remark, write } from '../../output/print.js';

export function registerEvidence(program: Command): void {
  const evidence = program
    .command('evidence')
    .description('export and check proof that a replica signed two different blocks')
    .summary('export and check proof that a replica lied')
    .addHelpText(
      'after',
      examples('strongkv evidence export lies.json', 'strongkv evidence verify lies.json --cluster cluster.json'),
    );
  clientCommand(evidence, 'export')
    .description('gather the evidence that the replicas hold; it needs no quorum')
    .argument('[file]', 'where to write it; nothing is overwritten (default: standard output)')
    .action(exportEvidence);
  offlineCommand(evidence, 'verify')
    .description('check an evidence file offline, with the cluster file alone')
    .argument('[file]', 'what "strongkv evidence export" wrote (default: standard input)')
    .action(verifyEvidence);
}

async function exportEvidence(file: string | undefined, flags: ClientFlags): Promise<void> {
  const { accusations, unanswered, cluster } = await withClient(
    flags,
    async (kv) => ({ ...(await kv.evidence()), cluster: kv.cluster }),
    { waitForQuorum: false },
  );
  const problems = unanswered.map(({ id, problem }) => `${id}: ${problem}`);
  if (problems.length === cluster.members.length + cluster.observers.length)
    throw new Error(`no replica answered: ${problems.join('; ')}`);
  for (const problem of problems) remark(`There may be more evidence at ${problem}`);

  const text = `${JSON.stringify(toEvidenceFile(cluster.id, accusations), null, 2)}\n`;
  if (file === undefined || file === STDIN) return write(text);
  if (accusations.length > 0) await writeAtomically(file, (append) => append(text));
  const lies = accusations.map(provenLieOf);
  const lines = lies.length > 0 ? lies.map(describeLie) : 'there is no evidence, so no file was written';
  await print(flags, { evidence: lies }, lines);
}

async function verifyEvidence(given: string | undefined, flags: ClusterFlags): Promise<void> {
  const file = given ?? STDIN;
  const { loadCluster } = await import('@strongkv/client');
  const lies = checkEvidenceFile(await loadCluster(await clusterFileOf(flags)), await readJson(file), nameOf(file));
  const lines = lies.map((lie) => `proven: ${describeLie(lie)}`);
  await print(flags, { valid: true, evidence: lies }, lines);
}
