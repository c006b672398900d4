// Serves the page and its calls on loopback.
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer, type IncomingMessage, type Server } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { loadCluster, loadKey } from '@strongkv/client';
import { ConnectionCapacity } from '@strongkv/system';
import {
  type Address,
  invariant,
  isLoopback,
  LIMITS,
  messageOf,
  randomBytes,
  StrongKvError,
  toHex,
} from '@strongkv/wire';
import { authorize, readBody, SAFETY_HEADERS } from './access-checks.js';
import { type Handler, handlersOf } from './calls.js';
import { FaultControls, type Supervisor } from './fault-controls.js';
import { HttpError } from './http-error.js';
import { CONSOLE_LIMITS } from './limits.js';
import { OnDemandConnection } from './on-demand-connection.js';

/** The same from the sources, from their build and from the command's bundle. */
const PAGE = new URL('../../../dist/console/page/', import.meta.url);
const FILES = new Map([
  ['/', { name: 'index.html', type: 'text/html' }],
  ['/main.js', { name: 'main.js', type: 'text/javascript' }],
  ['/main.css', { name: 'main.css', type: 'text/css' }],
  ['/icon.svg', { name: 'icon.svg', type: 'image/svg+xml' }],
]);

export interface ConsoleOptions {
  readonly clusterFile: string;
  readonly keyFile: string;
  /** For each read and edit. */
  readonly timeoutMs?: number | undefined;
  /** Left out: a free port of 127.0.0.1. */
  readonly listen?: Address | undefined;
  /** Gives the page its buttons for faults and load. */
  readonly supervisor?: Supervisor;
  readonly idleMs?: number;
}

export interface RunningConsole {
  /** With the token. */
  readonly url: string;
  stop(): Promise<void>;
}

interface HttpAnswer {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string | Uint8Array;
}

export async function startConsole(options: ConsoleOptions): Promise<RunningConsole> {
  const { host, port } = options.listen ?? { host: '127.0.0.1', port: 0 };
  invariant(isLoopback(host), 'the console listens on loopback');
  const [cluster, signer] = [await loadCluster(options.clusterFile), await loadKey(options.keyFile)];
  const token = toHex(randomBytes(16));
  const connection = new OnDemandConnection({ cluster, signer, timeoutMs: options.timeoutMs }, options.idleMs);
  const handlers = handlersOf(options.supervisor && new FaultControls(options.supervisor));
  const server = boundedServer((request) => answer(request, token, handlers, connection).catch(errorAnswer));
  await once(server.listen(port, host), 'listening').catch((error: NodeJS.ErrnoException) => {
    const problem = error.code === 'EADDRINUSE' ? 'the port is in use' : error.message;
    throw new Error(`the console cannot listen on ${host}:${port}: ${problem}; choose another address`);
  });
  return {
    url: `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}/${token}/`,
    async stop() {
      server.close().closeAllConnections();
      await connection.close();
    },
  };
}

/** A connection for which there is no room is told so, and closed. */
function boundedServer(answerTo: (request: IncomingMessage) => Promise<HttpAnswer>): Server {
  const { connections: admitted, pendingConnections: pending, refusalMs } = CONSOLE_LIMITS;
  const capacity = new ConnectionCapacity({
    connections: { admitted, pending },
    others: () => LIMITS.members + FILES.size,
  });
  const served = new Set<Socket>();
  const full = answerOf(503, 'text/plain', `the console is full: ${capacity.refusal}\n`);
  const server = createServer(async (request, response) => {
    response.shouldKeepAlive &&= served.has(request.socket);
    const { status, headers, body } = served.has(request.socket) ? await answerTo(request) : full;
    response.writeHead(status, { ...SAFETY_HEADERS, ...headers }).end(body);
  });
  server.maxConnections = capacity.admitted + capacity.pending;
  return server.on('connection', (socket) => {
    if (served.size < capacity.admitted) served.add(socket.once('close', () => served.delete(socket)));
    else setTimeout(() => socket.destroy(), refusalMs).unref();
  });
}

async function answer(
  request: IncomingMessage,
  token: string,
  handlers: ReadonlyMap<string, Handler>,
  connection: OnDemandConnection,
): Promise<HttpAnswer> {
  const path = authorize(request, token);
  // The page's addresses are relative, and need the last slash.
  if (path === '') return { status: 307, headers: { location: `/${token}/` }, body: '' };
  const file = ['GET', 'HEAD'].includes(request.method ?? '') && FILES.get(path);
  if (file) return answerOf(200, file.type, await readFile(new URL(file.name, PAGE)));
  const handle = request.method === 'POST' && handlers.get(/^\/api\/(\w+)$/.exec(path)?.[1] ?? '');
  if (!handle) throw new HttpError(404, 'the console has no such page or call');
  const body = await readBody(request);
  return answerOf(200, 'application/json', JSON.stringify(await connection.use((active) => handle(body, active))));
}

function answerOf(status: number, type: string, body: HttpAnswer['body']): HttpAnswer {
  return { status, headers: { 'content-type': `${type}; charset=utf-8` }, body };
}

function errorAnswer(error: unknown): HttpAnswer {
  return answerOf(statusOf(error), 'text/plain', `${messageOf(error)}\n`);
}

function statusOf(error: unknown): number {
  if (error instanceof HttpError) return error.status;
  if (!(error instanceof StrongKvError)) return 500;
  return error.code === 'UNAVAILABLE' || error.code === 'OUTCOME_UNKNOWN' ? 503 : 400;
}
