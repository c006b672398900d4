// A cluster made by each release is upgraded to this checkout as docs/operations.md says, while an application with
// that release's SDK keeps it busy. `npm run test:upgrade` runs this.
import { beforeAll, describe, it } from 'vitest';
import { type Build, buildRelease, CHECKOUT, RELEASES } from './builds.js';
import { Upgrade } from './upgrade.js';

describe.each(RELEASES)('a cluster of the release %s', (commit) => {
  let release: Build;
  beforeAll(async () => {
    release = await buildRelease(commit);
  });

  it.each([4, 3])('upgrades under load, with %i members', async (size) => {
    const upgrade = await Upgrade.begin(release, size);
    const { cluster, application } = upgrade;
    const step = async (name: string, action: () => Promise<unknown>): Promise<void> => {
      console.log(`${size} members: ${name}`);
      try {
        await action();
        await application.progress();
      } finally {
        // What a replica has logged says more than the timeout that follows from it.
        cluster.expectNoLoggedError();
      }
    };

    await step('the release replaces a member', () => upgrade.replaceMember());
    const members = [...cluster.replicas];
    await step('a new replica replays the log of old ones', () => upgrade.replayWholeLog());
    await step('the release certifies a checkpoint', () => upgrade.checkpoint(release));
    await step('a new replica fetches a snapshot from old ones', () => upgrade.joinBySnapshot(CHECKOUT));
    for (const member of members) {
      await step(`${member.id} is upgraded`, () => upgrade.upgradeReplica(member));
      if (member === members.at(-1)) break;
      await step('old and new senders commit', () => upgrade.commitUnderBothBuilds());
      await step('old and new replicas certify a checkpoint', () => upgrade.checkpoint(CHECKOUT));
      await step('both SDKs take receipts', () => upgrade.takeReceipts());
    }
    await step('an old replica catches up from new ones, and is upgraded', () => upgrade.catchUpOldReplica());
    await step('a new feature version, if there is one, is switched on', () => upgrade.raiseFeatureVersion());
    await step('both SDKs take receipts', () => upgrade.takeReceipts());

    await application.stopAndVerify();
    await upgrade.verifyReplicas();
    await upgrade.verifyReceipts();
    for (const replica of cluster.replicas) await replica.stop();
    cluster.expectNoLoggedError();
    console.log(`${size} members: verified ${application.summary}`);
  });
});
