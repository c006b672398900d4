// The files of deploy/, each checked by a tool that needs no container engine.
import { readdirSync } from 'node:fs';
import { readFile, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { validate } from 'dockerfile-utils';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { scratchDirectory } from '../support/cleanup.js';
import { compose, DEPLOY, dockerfile, instruction, manifests, unitSetting } from '../support/deploy.js';
import { Launched, ROOT, run } from '../support/processes.js';
import { needTool } from '../support/tools.js';

const MANIFEST_FILES = readdirSync(join(DEPLOY, 'kubernetes'));

it('the Dockerfile is well formed, and its user is not root', () => {
  expect(validate(dockerfile)).toEqual([]);
  expect(validate(dockerfile.replace('WORKDIR', 'WORKDIRR'))).not.toEqual([]);
  expect(instruction('USER')).toBe('10001:10001');
});

it('Compose takes its file, which gives each replica a volume of its own', async (context) => {
  const profiles = ['--profile', 'admin', '--profile', 'app'];
  const config = await run(needTool(context, 'docker-compose'), [...profiles, 'config'], { cwd: DEPLOY });
  const { services } = parse(config);
  expect(Object.keys(services).sort()).toEqual(Object.keys(compose.services).sort());
  for (const name of ['kv0', 'kv1', 'kv2', 'kv3']) {
    expect(compose.services[name]).toEqual({
      ...compose.services.kv0,
      volumes: [`${name}:/var/lib/strongkv`, 'cluster:/etc/strongkv:ro'],
    });
  }
});

it("the application shares the gateway's loopback, in a network that outlasts a restart of either", () => {
  const { app, gateway } = compose.services;
  expect(app.network_mode).toBe(gateway.network_mode);
  const holder = compose.services[gateway.network_mode.replace('service:', '')];
  expect(holder).toMatchObject({ entrypoint: ['sleep', 'infinity'], profiles: gateway.profiles });
});

it('the unit counts as started while it waits to be enrolled, so boot does not wait with it', () => {
  expect(unitSetting('Type')).toEqual(['exec']);
  expect(['ExecCondition', 'ExecStartPre', 'ExecStartPost'].flatMap(unitSetting)).toEqual([]);
  expect(unitSetting('ExecStart').at(-1)).toMatch(/^strongkv member enrol .*&& exec strongkv replica /);
});

it('systemd has nothing to say of the unit', async (context) => {
  const verify = new Launched(needTool(context, 'systemd-analyze'), ['verify', join(DEPLOY, 'strongkv.service')]);
  const { status, stderr } = await verify.finished;
  // It also loads the machine's own units, and may remark on those.
  expect({ status, remarks: stderr.match(/.*strongkv.*/g) }).toEqual({ status: 0, remarks: null });
});

it('every file names the image of this version', async () => {
  const { version } = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'));
  const files = ['README.md', 'Dockerfile', 'compose.yaml', ...MANIFEST_FILES.map((name) => `kubernetes/${name}`)];
  for (const file of files) {
    const images = (await readFile(join(DEPLOY, file), 'utf8')).match(/strongkv:\d[\d.]*/g);
    expect([file, new Set(images)]).toEqual([file, new Set([`strongkv:${version}`])]);
  }
});

describe('the Kubernetes manifests', () => {
  const objects = MANIFEST_FILES.flatMap(manifests);
  const moduleOf = ({ apiVersion, kind }: { apiVersion: string; kind: string }): string =>
    `kubernetes-models/${apiVersion}/${kind}`;

  it.each(objects)('have a valid $kind', async (object) => {
    const Model = (await import(moduleOf(object)))[object.kind];
    expect(() => new Model(object).validate()).not.toThrow();
    expect(() => new Model({ ...object, spec: 1 }).validate()).toThrow('spec');
  });

  // The schemas let unknown fields pass. The compiler does not.
  it('have no field that Kubernetes lacks', async () => {
    const cwd = await scratchDirectory();
    await symlink(join(ROOT, 'node_modules'), join(cwd, 'node_modules'), 'junction');
    const misspelt = { apiVersion: 'v1', kind: 'Service', spec: { clusterIp: 'None' } };
    const lines = [...objects, misspelt].map(
      (object, index) =>
        `export const o${index}: import('${moduleOf(object)}').I${object.kind} = ${JSON.stringify(object)};`,
    );
    await writeFile(join(cwd, 'objects.ts'), lines.join('\n'));
    const compiler = [
      join(ROOT, 'node_modules/typescript/bin/tsc'),
      '--noEmit',
      '--skipLibCheck',
      '--module',
      'nodenext',
    ];
    const { stdout } = await new Launched(process.execPath, [...compiler, 'objects.ts'], { cwd }).finished;
    expect(stdout.trim().split('\n')).toEqual([expect.stringContaining('clusterIp')]);
  });

  it("select the replicas' pods, spread them, and keep their keys on their volumes alone", () => {
    const [service, budget, { spec }] = manifests('replicas.yaml');
    const { metadata, spec: pod } = spec.template;
    const [apart] = pod.affinity.podAntiAffinity.requiredDuringSchedulingIgnoredDuringExecution;
    for (const { matchLabels } of [budget.spec.selector, spec.selector, apart.labelSelector]) {
      expect(matchLabels).toEqual(metadata.labels);
    }
    expect(service).toMatchObject({ metadata: { name: spec.serviceName }, spec: { selector: metadata.labels } });
    expect(spec.replicas).toBeGreaterThan(3 * budget.spec.maxUnavailable);
    expect(JSON.stringify(pod)).not.toMatch(/secret/i);
    const data = { name: spec.volumeClaimTemplates[0].metadata.name, mountPath: '/var/lib/strongkv' };
    for (const { volumeMounts } of [...pod.initContainers, ...pod.containers])
      expect(volumeMounts).toContainEqual(data);
  });
});
