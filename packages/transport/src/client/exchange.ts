import { DroverError } from '@drover/core';
import { type ByteReader, toDroverError } from '@drover/core/toolkit';
import { damaged, type Lane } from '../wire/lane.js';
import {
  type Input,
  maxChunkBytes,
  type Operation,
  type Output,
  type Reply,
  type Request,
  windowBytes,
} from '../wire/messages.js';

export type ClientLane = Lane<Reply, Request>;

export interface CallExtras<O extends Operation> {
  payload?: Uint8Array[];
  /** The memory that the agent needs for it. */
  weightBytes?: number;
  /** Reads the reply's payload, which would otherwise be returned. */
  receive?(output: Output<O>, from: { reader: ByteReader; payloadBytes: number }): Promise<void>;
}

export interface CallResult<O extends Operation> {
  output: Output<O>;
  payload: Buffer;
  wireBytes: number;
  serviceMs: number;
}

interface Route {
  lane: ClientLane;
  loadBytes: number;
}

interface Pending extends Pick<CallExtras<Operation>, 'receive'> {
  resolve(result: CallResult<Operation>): void;
  reject(error: DroverError): void;
}

/** Requests and replies over the lanes of one agent. If one lane fails, all calls do. */
export class Exchange {
  failure: DroverError | undefined;
  /** What is in flight. */
  loadBytes = 0;
  private readonly control: Route;
  private readonly routes: Route[] = [];
  private readonly pending = new Map<number, Pending>();
  private readonly queue: { weightBytes: number; admit(): void }[] = [];
  private lastId = 0;
  private limitBytes = windowBytes;

  constructor(
    control: ClientLane,
    private readonly peer: string,
  ) {
    this.control = this.routeOf(control);
  }

  /** Once there is such a lane, data no longer takes the control lane. */
  addLane(lane: ClientLane): void {
    if (this.failure) lane.close();
    else this.routes.push(this.routeOf(lane));
  }

  /** Holds data back until a lane opens or fails to, so that not all of it queues on the control lane. */
  expectLane(opening: Promise<unknown>): void {
    this.limitBytes = 2 * maxChunkBytes;
    const lift = (): void => {
      this.limitBytes = windowBytes;
      this.admitNext();
    };
    opening.then(lift, lift);
  }

  async call<O extends Operation>(
    operation: O,
    input: Input<O>,
    extras: CallExtras<O> = {},
  ): Promise<CallResult<O>> {
    const { payload, weightBytes = 0, receive } = extras;
    if (weightBytes > 0) await this.admission(weightBytes);
    const candidates = weightBytes > 0 && this.routes.length > 0 ? this.routes : [this.control];
    const route = candidates.reduce((a, b) => (b.loadBytes < a.loadBytes ? b : a));
    route.loadBytes += weightBytes;
    try {
      if (this.failure) throw this.failure;
      const id = ++this.lastId;
      const sentBytes = route.lane.send({ id, operation, input }, payload);
      const result = await new Promise<CallResult<Operation>>((resolve, reject) => {
        this.pending.set(id, { resolve, reject, receive } as Pending);
      });
      return { ...result, wireBytes: result.wireBytes + sentBytes } as CallResult<O>;
    } finally {
      route.loadBytes -= weightBytes;
      this.loadBytes -= weightBytes;
      this.admitNext();
    }
  }

  /** The control lane stays open, since its owner ends the agent through it. */
  fail(error: DroverError): DroverError {
    this.failure ??= error;
    for (const { lane } of this.routes.splice(0)) lane.close();
    for (const { reject } of this.pending.values()) reject(this.failure);
    this.pending.clear();
    return this.failure;
  }

  private admission(weightBytes: number): Promise<void> {
    return new Promise((admit) => {
      this.queue.push({ weightBytes, admit });
      this.admitNext();
    });
  }

  private admitNext(): void {
    for (
      let next = this.queue[0];
      next && this.loadBytes + next.weightBytes <= this.limitBytes;
      next = this.queue[0]
    ) {
      this.queue.shift();
      this.loadBytes += next.weightBytes;
      next.admit();
    }
  }

  private routeOf(lane: ClientLane): Route {
    this.listen(lane).catch((error: unknown) => this.fail(toDroverError(error)));
    return { lane, loadBytes: 0 };
  }

  private async listen(lane: ClientLane): Promise<never> {
    const { reader } = lane;
    for (;;) {
      const { message, payloadBytes, wireBytes } = await lane.receive();
      const call = this.pending.get(message.id);
      if (!call) {
        this.fail(damaged(this.peer));
        await reader.skip(payloadBytes);
      } else if ('error' in message) {
        const { code, message: text, retryable } = message.error;
        call.reject(new DroverError(code, `On ${this.peer}: ${text}`, { retryable }));
      } else {
        await call.receive?.(message.output, { reader, payloadBytes });
        const payload = await reader.read(call.receive ? 0 : payloadBytes);
        call.resolve({ output: message.output, serviceMs: message.serviceMs, payload, wireBytes });
      }
      this.pending.delete(message.id);
    }
  }
}
