// Every method of the API, with its paths in the JSON API.
import type { AdvertisedUrls } from './advertised-urls.js';
import type { Authenticator } from './auth/authenticator.js';
import type { MethodRouter } from './calls/router.js';
import { alarm, memberList, status } from './cluster-info.js';
import * as election from './concurrency/election.js';
import { lock, unlock } from './concurrency/lock.js';
import { gatewayError } from './errors.js';
import * as kv from './kv/service.js';
import * as leases from './leases.js';
import type { WatchRequest, WatchResponse } from './messages.js';
import type { HealthCheck } from './monitoring/health.js';
import { Status } from './status.js';
import { UNIMPLEMENTED } from './unimplemented.js';
import { refuseWatch, WatchStream } from './watch/watch-stream.js';

export interface MethodParts {
  readonly authenticator: Authenticator;
  readonly health: HealthCheck;
  readonly urls: AdvertisedUrls;
  readonly progressIntervalMs: number;
}

export function addMethods(
  router: MethodRouter,
  { authenticator, health, urls, progressIntervalMs }: MethodParts,
): void {
  router.unary('KV/Range', kv.range, { json: ['kv/range'] });
  router.stream('KV/RangeStream', kv.rangeStream, {});
  router.unary('KV/Put', kv.put, { json: ['kv/put'], mayWrite: true });
  router.unary('KV/DeleteRange', kv.deleteRange, { json: ['kv/deleterange'], mayWrite: true });
  router.unary('KV/Txn', kv.txn, { json: ['kv/txn'], mayWrite: true });
  router.unary('KV/Compact', kv.compact, { json: ['kv/compaction'] });

  router.stream<WatchRequest, WatchResponse>(
    'Watch/Watch',
    (user, stream) => new WatchStream(user, stream).serve(progressIntervalMs),
    { json: ['watch'], takesMany: true, refuse: refuseWatch },
  );

  router.unary('Lease/LeaseGrant', leases.grant, { json: ['lease/grant'] });
  router.unary('Lease/LeaseRevoke', leases.revoke, { json: ['lease/revoke', 'kv/lease/revoke'] });
  router.stream('Lease/LeaseKeepAlive', leases.keepAlive, { json: ['lease/keepalive'], takesMany: true });
  router.unary('Lease/LeaseTimeToLive', leases.timeToLive, { json: ['lease/timetolive', 'kv/lease/timetolive'] });
  router.unary('Lease/LeaseLeases', leases.list, { json: ['lease/leases', 'kv/lease/leases'] });

  router.unary('Lock/Lock', lock, { json: ['lock/lock'], mayWrite: true });
  router.unary('Lock/Unlock', unlock, { json: ['lock/unlock'] });
  router.unary('Election/Campaign', election.campaign, { json: ['election/campaign'], mayWrite: true });
  router.unary('Election/Proclaim', election.proclaim, { json: ['election/proclaim'] });
  router.unary('Election/Leader', election.leader, { json: ['election/leader'] });
  router.stream('Election/Observe', election.observe, { json: ['election/observe'] });
  router.unary('Election/Resign', election.resign, { json: ['election/resign'] });

  router.unary('Cluster/MemberList', ({ backend }) => memberList(backend, urls), { json: ['cluster/member/list'] });
  router.unary('Maintenance/Status', ({ backend }, _, call) => status(backend, urls, call), {
    json: ['maintenance/status'],
  });
  router.unary('Maintenance/Alarm', alarm, { json: ['maintenance/alarm'] });

  router.unary('Auth/Authenticate', authenticator.authenticate, { json: ['auth/authenticate'], isPublic: true });
  router.unary('Auth/AuthStatus', authenticator.status, { json: ['auth/status'], isPublic: true });
  router.unary('Health/Check', health.check, { isPublic: true });
  router.stream('Health/Watch', health.watch, { isPublic: true });

  for (const { service, advice, methods } of UNIMPLEMENTED) {
    for (const [method, path] of Object.entries(methods)) {
      const error = gatewayError(Status.Unimplemented, `the gateway has no ${method}: ${advice}`);
      router.refuse(`${service}/${method}`, error, { json: [path] });
    }
  }
}
