import type {
  CallOptions,
  Concern,
  DeployedVm,
  JsonObject,
  Provider,
  ProviderContext,
  Vm,
} from '@drover/core';

/** `PreHook` runs before anything is done to a machine, and `PostHook` once the new one is there. */
export type HookStep = 'PreHook' | 'PostHook';

/** What a hook is run for. */
export interface HookSubject {
  step: HookStep;
  /** The machine as its source described it, before any shutdown. */
  vm: Vm;
  /** Present in a post hook. */
  deployed?: DeployedVm | undefined;
  /** What `plan.yml` holds. */
  plan: JsonObject;
  /** What `workload.yml` holds. */
  workload: JsonObject;
}

/** One run of a hook. Its `signal` also aborts at the deadline. */
export interface HookCall extends HookSubject, Pick<ProviderContext, 'signal' | 'resources'> {
  /** Adds to the output that is kept. */
  write(text: string): void;
}

/** Something to do before or after a machine's migration. */
export interface Hook extends Pick<Provider, 'deleteResource' | 'secrets'> {
  readonly name: string;
  /** Default: none. */
  readonly deadlineMs?: number | undefined;
  /** Reports what would keep it from running, such as a missing program. It runs nothing. */
  check?(options: CallOptions): Promise<Concern[]>;
  /** Rejects if the hook failed. */
  run(call: HookCall): Promise<void>;
}
