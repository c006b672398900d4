import { type AttackMessage, opensStage } from '../../algorithms/echo.js';
import { type EchoBroadcastMessage, NARROWING_PHASES } from '../../algorithms/echo-broadcast.js';
import { range } from '../../graph/graph.js';
import { describeValue, type MessageModel, NUMBER_BYTES, otherThan } from './message-model.js';

/**
 * A traitor chooses who hears its claim, and its echoes of any traitor's claim. Its echoes of a correct processor's
 * claim are left to `tamper`: t of them start no others, and a true claim is accepted without them.
 */
export function echoModel(n: number, t: number): MessageModel<AttackMessage> {
  return {
    slots({ phase, from, traitors }) {
      const messages = range(phase)
        .filter((round) => opensStage(round, t))
        .flatMap((round) => traitors.map((origin): AttackMessage => ({ type: 'echo', origin, round, value: true })));
      if (opensStage(phase, t)) messages.push({ type: 'init', origin: from, round: phase, value: true });
      const slots = messages.map((message) => [{ make: () => message }]);
      return () => slots;
    },
    tamper: (message) => ({ ...message, origin: (message.origin + 1) % n }),
    describe: ({ type, origin, round }) => ({
      label: `${type} ${origin}@${round}`,
      value: type,
      signatures: 0,
      bytes: 3 * NUMBER_BYTES,
    }),
  };
}

export function echoBroadcastModel<Value>(
  n: number,
  t: number,
  values: readonly Value[],
): MessageModel<EchoBroadcastMessage<Value>> {
  const binary = echoModel(n, t);
  const valueSlot = values.map((value, valueIndex) => ({
    valueIndex,
    make: () => ({ type: 'value' as const, value }),
  }));
  return {
    slots(turn) {
      if (turn.phase <= NARROWING_PHASES) return () => [valueSlot];
      return binary.slots({ ...turn, phase: turn.phase - NARROWING_PHASES, overheard: [] });
    },
    tamper: (message) =>
      message.type === 'value' ? { ...message, value: otherThan(values, message.value) } : binary.tamper(message),
    describe(message) {
      if (message.type !== 'value') return binary.describe(message);
      const { value, bytes } = describeValue(message.value);
      return { label: value, value, signatures: 0, bytes: NUMBER_BYTES + bytes };
    },
  };
}
