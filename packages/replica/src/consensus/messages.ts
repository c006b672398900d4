// Where a message belongs.
import type { Instance, PeerMessage } from '@strongkv/wire';

export type InstanceMessage = Extract<PeerMessage, { type: 'proposal' | 'relay' | 'vote' | 'decided' | 'lock' }>;

export type ClockMessage = Extract<PeerMessage, { type: 'clockQuery' | 'clockReport' }>;

export function instanceOf(message: InstanceMessage): Instance {
  switch (message.type) {
    case 'proposal':
    case 'relay':
      return message.instance;
    case 'vote':
    case 'decided':
      return message.statement.instance;
    case 'lock':
      return message.certificate.statement.instance;
  }
}

/** Undefined for a message that holds in any epoch. */
export function epochOf(message: PeerMessage): number | undefined {
  switch (message.type) {
    case 'handover':
    case 'clockQuery':
    case 'clockReport':
      return undefined;
    case 'complaint':
    case 'viewChange':
    case 'resignation':
      return message.epoch;
    case 'commit':
      return message.certificate.statement.instance.epoch;
    case 'evidence':
      return message.first.statement.instance.epoch;
    default:
      return instanceOf(message).epoch;
  }
}
