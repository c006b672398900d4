// The operator's own certificates, as openssl makes them and as people save them.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { chmod, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { loadOwnCertificate } from '@strongkv/system';
import { beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { selfSigned } from '../../packages/replica/src/host/tls/self-signed.js';
import { scratchDirectory } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { probe } from '../support/https.js';
import { eventually, launchStrongkv, run, strongkv } from '../support/processes.js';
import { needTool } from '../support/tools.js';

type Pair = { cert: string | Uint8Array; key: string | Uint8Array };
type Issued = { cert: string; key: string };

const P256 = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256'];
let dir: string;
let root: Issued;
let issuer: Issued;
let own: Issued;

async function issue(name: string, by: string | undefined, options: readonly string[]): Promise<Issued> {
  const files = ['-out', `${name}.crt`, '-keyout', `${name}.key`];
  const authority = by ? ['-CA', `${by}.crt`, '-CAkey', `${by}.key`] : [];
  await run('openssl', ['req', '-x509', '-nodes', '-subj', `/CN=${name}`, ...files, ...authority, ...options], {
    cwd: dir,
  });
  const read = (extension: string): Promise<string> => readFile(join(dir, `${name}.${extension}`), 'utf8');
  return { cert: await read('crt'), key: await read('key') };
}

function issueLeaf(name: string, keyType = P256): Promise<Issued> {
  return issue(name, 'issuer', [...keyType, '-addext', 'subjectAltName=IP:127.0.0.1,DNS:*.kv.test']);
}

async function save({ cert, key }: Pair): Promise<{ certFile: string; keyFile: string }> {
  const [certFile, keyFile] = [join(dir, 'tls.crt'), join(dir, 'tls.key')];
  await Promise.all([writeFile(certFile, cert), writeFile(keyFile, key, { mode: 0o600 })]);
  return { certFile, keyFile };
}

const load = async (pair: Pair, host = '127.0.0.1'): Promise<Issued> => loadOwnCertificate(await save(pair), host);

beforeAll(async () => {
  dir = await scratchDirectory();
});
beforeEach(async (context) => {
  needTool(context, 'openssl');
  root ??= await issue('root', undefined, P256);
  issuer ??= await issue('issuer', 'root', P256);
  own ??= await issueLeaf('own');
});

describe('a certificate and its key', () => {
  it.each<[string, (pem: string) => string | Uint8Array]>([
    ['as they were made', (pem) => pem],
    ['with a byte-order mark and CRLF', (pem) => `\uFEFF${pem.replaceAll('\n', '\r\n')}`],
    ['in UTF-16', (pem) => Buffer.from(`\uFEFF${pem}`, 'utf16le')],
    ['indented, with blank lines', (pem) => pem.replaceAll('\n', '\n\n    ')],
    ['on one line', (pem) => pem.replaceAll('\n', ' ')],
    ['with remarks in a code page', (pem) => Buffer.from(`Bag Attributes\nsubject=O = Müller\n${pem}`, 'latin1')],
    ['in one file', () => own.key + own.cert + issuer.cert],
    ['in one file, with the issuer first', () => issuer.cert + own.cert + own.key],
  ])('are read %s', async (_name, resave) => {
    const chain = own.cert + issuer.cert;
    expect(await load({ cert: resave(chain), key: resave(own.key) })).toEqual({ cert: chain, key: own.key });
  });

  it('may be RSA in its older format, and for a wildcard', async () => {
    const rsa = await issueLeaf('rsa', ['-newkey', 'rsa:2048']);
    const key = createPrivateKey(rsa.key).export({ type: 'pkcs1', format: 'pem' });
    expect(await load({ cert: rsa.cert, key }, 'kv0.kv.test')).toEqual(rsa);
  });

  const locked = (type: 'pkcs8' | 'sec1'): string | Buffer =>
    createPrivateKey(own.key).export({ type, format: 'pem', cipher: 'aes-256-cbc', passphrase: 'secret' });
  const dated = (from: string, to: string): Pair =>
    selfSigned('x', { notBefore: new Date(from), notAfter: new Date(to) });

  it.each<[RegExp, () => Pair]>([
    [/tls.crt expired on 2001-01-01/, () => dated('2000', '2001')],
    [/is not valid before 2200-01-01.*clock/, () => dated('2200', '2201')],
    [/is for CN=kv9, but this replica's host is 127.0.0.1/, () => selfSigned('kv9')],
    [/tls.crt is not for the key .*tls.key/, () => ({ ...own, key: root.key })],
    [/tls.crt holds no "BEGIN CERTIFICATE"/, () => ({ cert: own.key, key: own.cert })],
    [/tls.key holds no "BEGIN PRIVATE KEY"/, () => ({ ...own, key: '' })],
    [/tls.key needs a passphrase/, () => ({ ...own, key: locked('pkcs8') })],
    [/tls.key needs a passphrase/, () => ({ ...own, key: locked('sec1') })],
    [/tls.crt is DER/, () => ({ ...own, cert: new X509Certificate(own.cert).raw })],
    [/tls.crt is cut short/, () => ({ ...own, cert: own.cert + issuer.cert.slice(0, 200) })],
    [/tls.crt has a damaged CERTIFICATE/, () => ({ ...own, cert: own.cert.replace(/\n.*\n/, '\n') })],
  ])('are refused with %s', async (message, pair) => {
    await expect(load(pair())).rejects.toThrow(message);
  });
});

it('a replica shows the certificate, follows its renewal, and outlasts a bad one', async () => {
  const cluster = await TestCluster.create({ replicas: 1, tls: true });
  const { certFile, keyFile } = await save({ ...own, cert: own.cert + issuer.cert });
  await chmod(keyFile, 0o644);
  const replica = launchStrongkv([
    'replica',
    '--data',
    cluster.dataDir(0),
    '--tls-cert',
    certFile,
    '--tls-key',
    keyFile,
  ]);
  await replica.printed(/"msg":"started"/);
  expect(replica.stdout).toContain('can read the TLS key');
  const expectShown = async ({ cert }: Issued): Promise<void> => {
    const shown = await probe(`https://${cluster.member(0).address}/healthz`, { ca: root.cert });
    expect(shown).toMatchObject({ status: 200, serialNumber: new X509Certificate(cert).serialNumber });
  };
  await expectShown(own);
  const kv = await cluster.connect();

  const renewed = await issueLeaf('renewed');
  await save({ cert: renewed.cert, key: own.key });
  await replica.printed(/is not for the key.*kept the TLS certificate/);
  await expectShown(own);
  await save({ ...renewed, cert: renewed.cert + issuer.cert });
  await eventually(() => expectShown(renewed));
  expect(await kv.put('k', 'v')).toMatchObject({ revision: 2 });
});

it('a replica does not start with a certificate that it cannot use', async () => {
  const [secure, plain] = [
    await TestCluster.create({ replicas: 1, tls: true }),
    await TestCluster.create({ replicas: 1 }),
  ];
  const { certFile, keyFile } = await save(selfSigned('kv9'));
  const start = (cluster: TestCluster, ...more: string[]): ReturnType<typeof strongkv> =>
    strongkv(['replica', '--data', cluster.dataDir(0), '--log-level', 'silent', '--tls-cert', certFile, ...more]);
  expectError(await start(secure), 2, /go together/);
  expectError(await start(secure, '--tls-key', keyFile), 1, /this replica's host is 127.0.0.1/);
  expectError(await start(plain, '--tls-key', keyFile), 1, /this cluster does not use TLS/);
});
