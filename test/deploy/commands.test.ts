// The start commands of deploy/, as plain processes. One cluster has a replica from each of the four files.
import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { scratchDirectory } from '../support/cleanup.js';
import { compose, imageCommand, Machine, manifests, unitSetting } from '../support/deploy.js';
import { probe } from '../support/https.js';
import { PATIENTLY, remarked } from '../support/newcomers.js';
import { reservePorts } from '../support/ports.js';
import { eventually, type Launched, outputOf, run } from '../support/processes.js';
import { needTool } from '../support/tools.js';

const podOf = (file: string) => manifests(file).at(-1).spec.template.spec;
const commandOf = ({ command, args }: { command?: string[]; args?: string[] }) => imageCommand(command, args);
const {
  initContainers: [ENROL],
  containers: [REPLICA],
} = podOf('replicas.yaml');
const { kv0: SERVICE, admin: ADMIN, gateway: GATEWAY } = compose.services;

let root: string;
let basePort: number;
let machines: Record<'pod' | 'unit' | 'service' | 'image' | 'admin', Machine>;
let pod: Launched;
let service: Launched;
let oldKey: string;

const asAdmin = (...args: string[]): Launched =>
  machines.admin.launch(imageCommand(undefined, args), ADMIN.environment);

async function machine(name: string, index: number): Promise<Machine> {
  const made = new Machine(root, name, basePort + index);
  await mkdir(made.volume);
  return made;
}

async function keyShownBy(enrolling: Launched): Promise<string> {
  await remarked(enrolling, 'Waiting');
  return /is ([0-9a-f]{64})$/m.exec(enrolling.stderr)?.[1] ?? '';
}

async function startAfter(enrolling: Launched, on: Machine, command: string[]): Promise<Launched> {
  await outputOf(enrolling.finished);
  const replica = on.launch(command);
  await replica.printed(/"msg":"started"/);
  return replica;
}

async function expectProbesToPass(): Promise<void> {
  for (const { httpGet } of [REPLICA.startupProbe, REPLICA.livenessProbe, REPLICA.readinessProbe]) {
    expect(REPLICA.ports).toContainEqual({ name: httpGet.port, containerPort: 7400 });
    const url = `${httpGet.scheme}://${machines.pod.address}${httpGet.path}`;
    await eventually(async () => expect((await probe(url)).status).toBe(200));
  }
}

beforeAll(async () => {
  [root, basePort] = [await scratchDirectory(), await reservePorts()];
  await Machine.install(root);
  const names = ['pod', 'unit', 'service', 'image', 'admin'];
  machines = Object.fromEntries(
    await Promise.all(names.map(async (name, index) => [name, await machine(name, index)])),
  );

  const inPod = machines.pod.launch(commandOf(ENROL));
  const inUnit = machines.unit.launch(unitSetting('ExecStart'));
  service = machines.service.launch(imageCommand(SERVICE.entrypoint, SERVICE.command));
  const inImage = machines.image.launch(commandOf(ENROL));
  const keys = await Promise.all([inPod, inUnit, service, inImage].map(keyShownBy));
  oldKey = keys[0] ?? '';

  const admin = await outputOf(asAdmin('keygen', ADMIN.environment.STRONGKV_KEY).finished);
  const hosts = [machines.pod, machines.unit, machines.service, machines.image].map(({ address }) => address);
  const roster = ['--hosts', hosts.join(','), '--public-keys', keys.join(','), '--admins', admin.trim()];
  await outputOf(asAdmin('member', 'form', ADMIN.environment.STRONGKV_CLUSTER, '--tls', ...roster).finished);
  [pod] = await Promise.all([
    startAfter(inPod, machines.pod, commandOf(REPLICA)),
    inUnit.printed(/"msg":"started"/),
    startAfter(inImage, machines.image, imageCommand()),
    service.printed(/"msg":"started"/),
  ]);
  await outputOf(asAdmin('put', 'greeting', 'hello', ...PATIENTLY).finished);
});

it('all four serve, and pass their probes', async () => {
  await eventually(async () => expect(await outputOf(asAdmin(...ADMIN.command).finished)).toContain('4 of 4 up'));
  await expectProbesToPass();
  await eventually(() => outputOf(machines.service.launch(SERVICE.healthcheck.test.slice(1)).finished));
});

const [SIDECAR] = podOf('app-with-gateway.yaml').initContainers;
const SIDECAR_ENVIRONMENT = Object.fromEntries(
  SIDECAR.env.map(({ name, value }: Record<string, string>) => [name, value]),
);

it.for([
  ['compose', 5, imageCommand(undefined, GATEWAY.command), GATEWAY.environment],
  ['kubernetes', 6, commandOf(SIDECAR), SIDECAR_ENVIRONMENT],
] as const)('the gateway of %s serves etcdctl', async ([name, index, command, environment], context) => {
  const etcdctl = needTool(context, 'etcdctl');
  const beside = await machine(name, index);
  const key = await outputOf(beside.launch(imageCommand(undefined, ['keygen', environment.STRONGKV_KEY])).finished);
  await outputOf(asAdmin('access', 'grant', key.trim(), '--role', 'write', ...PATIENTLY).finished);
  beside.launch(command, environment);
  await eventually(() => outputOf(beside.launch(SIDECAR.startupProbe.exec.command).finished));
  const get = ['--endpoints', beside.address, '--command-timeout', '60s', 'get', 'greeting'];
  expect(await run(etcdctl, get)).toBe('greeting\nhello\n');
});

it('an emptied volume cannot sign with its old key: it waits, with a new one, to be replaced', async () => {
  await pod.signal('SIGKILL');
  await rm(machines.pod.volume, { recursive: true });
  await mkdir(join(machines.pod.volume, 'lost+found'), { recursive: true });
  const skippingEnrol = await machines.pod.launch(commandOf(REPLICA)).finished;
  expect(skippingEnrol).toMatchObject({ status: 1, stderr: expect.stringContaining('is empty') });

  const interrupted = machines.pod.launch(commandOf(ENROL));
  const newKey = await keyShownBy(interrupted);
  expect(newKey).not.toBe(oldKey);
  expect(interrupted.stderr).toContain('does not list that key');
  expect((await interrupted.signal('SIGTERM')).status).toBe(1);

  const enrolling = machines.pod.launch(commandOf(ENROL));
  expect(await keyShownBy(enrolling)).toBe(newKey);
  const replacing = asAdmin('member', 'replace', 'replica-0', '--public-key', newKey, ...PATIENTLY);
  await startAfter(enrolling, machines.pod, commandOf(REPLICA));
  expect(await outputOf(replacing.finished)).toContain('replica-0 is a member');
  await expectProbesToPass();
});

// Last, since what a test starts ends with it, and the cluster is then without a quorum.
it('a replica stops cleanly, and starts again as itself', async () => {
  expect((await service.signal('SIGTERM')).status).toBe(0);
  expect((await machines.service.launch(SERVICE.healthcheck.test.slice(1)).finished).status).toBe(1);
  const again = machines.service.launch(imageCommand(SERVICE.entrypoint, SERVICE.command));
  await again.printed(/"replica":"replica-2".*"msg":"started"/);
  expect(again.stdout).toContain('has joined a cluster already');
});
