import type { Concern } from '../model/concern.js';
import type { JsonObject } from '../model/json.js';
import type { TargetVm, Vm } from '../model/vm.js';
import type { DeployedVm } from './import-provider.js';
import type { CallContext, ProviderContext } from './provider.js';

/** One try at moving a running machine. It is stored before it starts, so it holds no secrets. */
export interface LiveTransfer {
  /** A UUID. Name or tag with it whatever stands for the transfer, so that it is found after a crash. */
  id: string;
  /** As it was before. */
  vm: Vm;
  /** From {@link LiveSource.runOf}, before the transfer. */
  run: string;
  /** Whether it goes to a {@link LiveTarget}. Otherwise it only changes host. */
  leaves: boolean;
  /** Labels that its new host must have. */
  hostSelector?: Record<string, string> | undefined;
}

/** How a transfer ended. */
export interface LiveOutcome {
  /** Say `stayed` only if the transfer's `run` goes on at the source, since the copy is then deleted. */
  place: 'moved' | 'stayed' | 'unknown';
  /** Why it did not move, as a sentence. */
  reason?: string | undefined;
  /** Where it runs now. */
  host?: string | undefined;
}

/** A source's means of moving a machine while it runs. The platform itself carries memory and disks. */
export interface LiveSource {
  /** It can send to a target with the same one. */
  readonly protocol: string;
  /** Tells the guest's present run from any later one, which a platform may start by itself from stale disks. */
  runOf(vm: Vm, context: CallContext): Promise<string>;
  /** Reports every problem that it can foresee. It creates nothing. */
  check(transfer: LiveTransfer, context: CallContext): Promise<Concern[]>;
  /** Describes the machine in the protocol's own terms. It may hold secrets, and is never stored. */
  offer(transfer: LiveTransfer, context: CallContext): Promise<JsonObject>;
  /** @param invitation What the target's `receive` gave, if the machine leaves. */
  start(transfer: LiveTransfer, invitation: JsonObject | undefined, context: CallContext): Promise<void>;
  /** Waits until the transfer is over, and changes nothing. One that was never started has `stayed`. */
  watch(transfer: LiveTransfer, context: CallContext): Promise<LiveOutcome>;
  /**
   * Cancels the transfer if it is under way, waits until it is over, and deletes whatever stood for it. It may be too
   * late to cancel. Safe to repeat.
   */
  end(transfer: LiveTransfer, context: CallContext): Promise<LiveOutcome>;
  /** Keeps the machine from running at the source, once its guest has left. Safe to repeat. */
  retire(transfer: LiveTransfer, context: CallContext): Promise<void>;
}

/** Asks a target about a machine that is to come. */
export interface LiveRequest {
  transfer: LiveTransfer;
  /** With the maps applied. */
  vm: TargetVm;
  /** From the source's `offer`. */
  offer: JsonObject;
}

/** A target's means of taking over a machine while it runs. */
export interface LiveTarget {
  readonly protocol: string;
  /** Reports every problem that it can foresee. It creates nothing. */
  check(request: LiveRequest, context: CallContext): Promise<Concern[]>;
  /** Creates the machine that waits for the guest. What is tracked here is deleted only if the guest has stayed. */
  receive(
    request: LiveRequest,
    context: ProviderContext,
  ): Promise<{ vm: DeployedVm; invitation: JsonObject }>;
  /**
   * `waiting` if the guest has never run in that machine, `arrived` if it has taken over, `deleted` if the machine is
   * gone, and otherwise `unknown`.
   */
  stateOf(vm: DeployedVm, context: CallContext): Promise<'waiting' | 'arrived' | 'deleted' | 'unknown'>;
  /** Waits until it has given up, which the source may never hear of, and says why in a sentence. */
  untilFailed(vm: DeployedVm, context: CallContext): Promise<string>;
  /** Makes it an ordinary machine, once the guest has moved. Safe to repeat. */
  complete(vm: DeployedVm, context: CallContext): Promise<void>;
}
