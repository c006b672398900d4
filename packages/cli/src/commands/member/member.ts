import type { ClusterSettings, Replica, StoreClient } from '@strongkv/client';
import { type Command, Option } from 'commander';
import { checkFaults, size } from '../../options/cluster-plan.js';
import { type ClientFlags, clientCommand, clusterFileOf, withClient } from '../../options/connection.js';
import { duration, examples, memberAddress, milliseconds, publicKey, wholeNumber } from '../../options/parsers.js';
import { byteSize, print, table } from '../../output/print.js';
import { UsageError } from '../../process/failure.js';
import { requireReachable } from '../cluster/describe-faults.js';
import { add, demote, promote, remove, replace, swapped } from './changes.js';
import { type ChangeFlags, runChange } from './membership-change.js';
import { registerOfflineCommands } from './offline-commands.js';
import { describeSize } from './tolerance.js';
import { clusterFileText, refreshClusterFile } from './update-cluster-file.js';

const FAULTS_HELP = 'how many members may crash or lie afterwards (default: chosen to suit, and stated)';
const KEY_HELP = 'as "strongkv member prepare" printed it';

type AddFlags = ChangeFlags & Omit<Replica, 'id'> & { readonly observer?: boolean };
type ReplaceFlags = ChangeFlags & Pick<Replica, 'publicKey'> & Partial<Replica>;

interface SetFlags extends ChangeFlags {
  readonly deltaMs?: number;
  readonly quota?: number;
  readonly checkpointAfter?: number;
  readonly earlyStop?: boolean;
  readonly tls?: boolean;
  readonly featureVersion?: number;
}

export function registerMember(program: Command): void {
  const member = program
    .command('member')
    .description('change the members and the settings, while the cluster serves')
    .summary('change members and settings')
    .addHelpText(
      'after',
      examples(
        'strongkv member prepare --data /var/lib/strongkv                       # on the new machine; prints KEY',
        'strongkv member add replica-4 --address kv4:7400 --public-key KEY      # as admin; waits for it',
        'strongkv member join --data /var/lib/strongkv --cluster cluster.json   # on the new machine; then start it',
        'strongkv member set --delta-ms 250',
      ),
    );
  clientCommand(member, 'list').description('print the members, observers and settings').action(list);
  registerMemberChanges(member);
  registerSettingChanges(member);
  clientCommand(member, 'refresh')
    .description('bring the cluster file up to the present epoch')
    .option('--output <file>', 'write a new file, and leave the old one as it is')
    .action(refresh);
  registerOfflineCommands(member);
}

function changeCommand(member: Command, name: string): Command {
  return clientCommand(member, name).option('--force', 'go ahead even if that leaves no quorum of caught-up members');
}

const faultsOption = (): Option => new Option('--faults <t>', FAULTS_HELP).argParser(wholeNumber(0));
const waitOption = (): Option =>
  new Option('--wait <duration>', 'how long to wait for it to catch up (default: 1h)').argParser(duration);

function registerMemberChanges(member: Command): void {
  changeCommand(member, 'add')
    .description('add a replica as an observer, wait until it has caught up, and make it a member')
    .argument('<id>', 'a name for it')
    .requiredOption('--address <host:port>', 'where the others and clients reach it', memberAddress)
    .requiredOption('--public-key <key>', KEY_HELP, publicKey)
    .addOption(new Option('--observer', 'let it stay an observer, and do not wait').conflicts(['faults', 'wait']))
    .addOption(faultsOption())
    .addOption(waitOption())
    .action((id: string, flags: AddFlags) => {
      const newcomer = { id: id.trim(), publicKey: flags.publicKey, address: flags.address };
      return runChange(flags, (change) => add(change, newcomer, flags.observer ?? false));
    });
  changeCommand(member, 'remove')
    .description('retire a member or an observer; its key can never return')
    .argument('<id>', 'its name')
    .addOption(faultsOption())
    .action((id: string, flags: ChangeFlags) => runChange(flags, (change) => remove(change, id)));
  changeCommand(member, 'replace')
    .description("give a member's place to a new replica, once that has caught up")
    .argument('<id>', 'the member that leaves')
    .requiredOption('--public-key <key>', KEY_HELP, publicKey)
    .option('--id <id>', "the new replica's name (default: the old one's)", (text) => text.trim())
    .option('--address <host:port>', "its address (default: the old one's, which must then stop)", memberAddress)
    .addOption(waitOption())
    .action((oldId: string, flags: ReplaceFlags) => {
      const { id, address } = flags;
      const successor = { publicKey: flags.publicKey, ...(id && { id }), ...(address && { address }) };
      return runChange(flags, (change) => replace(change, oldId, successor));
    });
  changeCommand(member, 'promote')
    .description('make an observer a member, once it has caught up')
    .argument('<id>', 'its name')
    .addOption(faultsOption())
    .addOption(waitOption())
    .action((id: string, flags: ChangeFlags) => runChange(flags, (change) => promote(change, id)));
  changeCommand(member, 'demote')
    .description('make a member an observer')
    .argument('<id>', 'its name')
    .addOption(faultsOption())
    .action((id: string, flags: ChangeFlags) => runChange(flags, (change) => demote(change, id)));
}

function registerSettingChanges(member: Command): void {
  changeCommand(member, 'move')
    .description("change a replica's address; it keeps its key and its data")
    .argument('<id>', 'its name')
    .argument('<host:port>', 'its new address', memberAddress)
    .action(move);
  changeCommand(member, 'set')
    .description('change t, Δ, the quota or another setting')
    .option('--faults <t>', 'how many members may crash or lie', wholeNumber(0))
    .option('--delta-ms <ms>', 'the longest that a message between good replicas takes', milliseconds(1, 10_000))
    .option('--quota <size>', 'the most that the store holds', size)
    .option('--checkpoint-after <size>', 'the least that the log grows between snapshots', size)
    .option('--early-stop', 'end a block as soon as enough members endorse it')
    .option('--no-early-stop', 'wait out all t+1 phases for every block')
    .option('--tls', 'encrypt every link from now on; it cannot be undone')
    .option('--feature-version <n>', 'it can only rise, and every replica must support it', wholeNumber(1))
    .action(set);
}

async function list(flags: ClientFlags): Promise<void> {
  const { clusterSettingsOf } = await import('@strongkv/client');
  // Any replica that answers brings the client up to its epoch, so this needs no quorum.
  const read = async (kv: StoreClient): Promise<ClusterSettings> => {
    requireReachable(await kv.status());
    return clusterSettingsOf(kv.cluster);
  };
  const settings = await withClient(flags, read, { waitForQuorum: false });
  const { members, observers } = settings;
  const rows = (replicas: readonly Replica[], role: string): string[][] =>
    replicas.map(({ id, address, publicKey }) => [id, role, address, publicKey]);
  await print(flags, settings, [
    ...table([
      ['REPLICA', 'ROLE', 'ADDRESS', 'PUBLIC KEY'],
      ...rows(members, 'member'),
      ...rows(observers, 'observer'),
    ]),
    '',
    `Epoch ${settings.epoch} has ${describeSize({ members: members.length, faults: settings.faults })}.`,
    describeSettings(settings),
  ]);
}

function describeSettings(settings: ClusterSettings): string {
  const onOrOff = (isOn: boolean): string => (isOn ? 'on' : 'off');
  return [
    `Δ ${settings.deltaMs} ms`,
    `quota ${byteSize(settings.quotaBytes)}`,
    `checkpoint after ${byteSize(settings.checkpointBytes)}`,
    `early stop ${onOrOff(settings.earlyStop)}`,
    `feature version ${settings.featureVersion}`,
    `TLS ${onOrOff(settings.tls)}`,
  ].join(', ');
}

function move(id: string, address: string, flags: ChangeFlags): Promise<void> {
  return runChange(flags, async (change) => {
    const old = change.named(id);
    const { members, observers } = change.settings;
    const moved = { ...old, address };
    await change.apply({ members: swapped(members, old, moved), observers: swapped(observers, old, moved) });
    return [
      `${id} has the address ${address}. Restart it there, with the refreshed cluster.json in its data directory.`,
    ];
  });
}

function set(flags: SetFlags): Promise<void> {
  const { faults, deltaMs, earlyStop, tls, featureVersion } = flags;
  const sizes = { quotaBytes: flags.quota, checkpointBytes: flags.checkpointAfter };
  const given = Object.entries({ faults, deltaMs, ...sizes, earlyStop, tls, featureVersion });
  const changes = given.filter(([, value]) => value !== undefined);
  if (changes.length === 0) throw new UsageError('say what to change, such as --delta-ms 250: see --help');
  return runChange(flags, async (change) => {
    checkFaults(change.settings.members.length, faults ?? 0);
    const hasChanged = await change.apply(Object.fromEntries(changes));
    return [`${hasChanged ? 'Now' : 'Already'}: ${describeSettings(change.settings)}.`];
  });
}

async function refresh(flags: ClientFlags & { readonly output?: string }): Promise<void> {
  const cluster = await withClient(flags, (kv) => kv.membership.get().then(() => kv.cluster));
  const file = flags.output ?? (await clusterFileOf(flags));
  if (flags.output === undefined) await refreshClusterFile(file, cluster);
  else await (await import('@strongkv/storage')).writeNewFile(file, clusterFileText(cluster));
  await print(flags, { file, epoch: cluster.epoch }, `${file} is of the present epoch, ${cluster.epoch}.`);
}
