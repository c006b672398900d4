import { type CallResult, ClientCore } from '@strongkv/client';
import { ClientMessage, fromHex, fromKeyFile, openRequest, toClusterFile } from '@strongkv/wire';
import { expect, test } from 'vitest';
import * as browser from '../../wire/src/platform/browser/index.js';
import { torsionSigner } from '../../wire/test/crafted-signatures.js';
import { receiptOf, verifyReceipt } from '../src/api/receipts/receipt.js';
import { Members } from './support/members.js';
import { BLOCK_TIME_MS, put } from './support/stage.js';

test("a browser does not count a liar's reply with torsion in its R, so Node accepts the browser's receipt", async () => {
  const members = new Members([7000, 7001, 7002]);
  const { cluster, admin, keys, signers } = members;
  const [frames, deferred, settlements]: [Uint8Array[], (() => void)[], CallResult[]] = [[], [], []];
  const core = new ClientCore(
    { cluster, signer: fromKeyFile(admin, 'a key'), verify: browser.verifyEd25519, session: new Uint8Array(16) },
    { now: () => 0, wakeAt() {}, defer: (run) => deferred.push(run), send: (_, frame) => frames.push(frame) },
  );
  for (const replica of signers.keys()) core.linkUp(replica, BLOCK_TIME_MS);
  core.submit(put(), { timeoutMs: 10_000 }, (settlement) => settlements.push(settlement));
  for (const run of deferred) run();
  const requestHash = openRequest(ClientMessage.decode(frames[0]).request).hash;

  const liar = torsionSigner(fromHex(keys[0].secretKey));
  expect(liar.publicKey).toEqual(signers[0].publicKey);
  for (const [replica, signer] of signers.with(0, liar).entries()) {
    core.receive(replica, members.reply(signer, { requestHash }, [{ revision: 2, result: { type: 'put' } }]));
  }

  const verified = await verifyReceipt(toClusterFile(cluster), receiptOf(cluster, settlements[0].proof));
  expect(verified.signers).toEqual(['replica-1', 'replica-2']);
});
