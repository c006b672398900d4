// A cluster whose secret keys the test holds, so that it can speak for any replica.
import {
  type Answer,
  type Cluster,
  clusterOf,
  createSigner,
  DEFAULT_SETTINGS,
  fromKeyFile,
  generateKeyFile,
  invariant,
  type KeyFile,
  type Outcome,
  Outcomes,
  type ReplicaMessage,
  randomBytes,
  type Signer,
  signReplies,
} from '@strongkv/wire';

export const stranger: Signer = createSigner(new Uint8Array(32).fill(9));

export function at<Item>(items: readonly Item[], index: number): Item {
  const item = items.at(index);
  invariant(item !== undefined, `there is an item at ${index}`);
  return item;
}

export class Members {
  readonly keys: KeyFile[];
  readonly signers: Signer[];
  readonly admin = generateKeyFile();
  readonly cluster: Cluster;

  constructor(
    ports: readonly number[],
    faults = (ports.length - 1) >> 1,
    featureVersion = DEFAULT_SETTINGS.featureVersion,
  ) {
    this.keys = ports.map(() => generateKeyFile());
    this.signers = this.keys.map((key) => fromKeyFile(key, 'a key'));
    const members = this.signers.map(({ publicKey }, index) => {
      return { id: `replica-${index}`, publicKey, address: `127.0.0.1:${ports[index]}` };
    });
    const admins = [fromKeyFile(this.admin, 'a key').publicKey];
    this.cluster = clusterOf({
      nonce: randomBytes(16),
      settings: { ...DEFAULT_SETTINGS, faults, members, featureVersion },
      admins,
    });
  }

  reply(signer: Signer, answer: Pick<Answer, 'requestHash'> & Partial<Answer>, outcomes: Outcome[]): ReplicaMessage {
    const whole = { ordered: true, epoch: 0, height: 1, outcomes: Outcomes.encode({ outcomes }), ...answer };
    return { type: 'reply', ...at(signReplies(this.cluster.id, [whole], signer), 0) };
  }
}
