import type { IncomingHttpHeaders } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDroverError } from '@drover/core';
import {
  type ApiSettings,
  collect,
  HttpClient,
  type HttpReply,
  type HttpRequest,
  hasStatus,
  httpSettingsOf,
  pollIntervalMs,
  timeLimitOf,
  withGrace,
} from '@drover/core/http';
import { abortable, type Renewable } from '@drover/core/toolkit';
import { AzureRefusal, refusalOf } from './refusals.js';

/** A reply that has been read. */
export interface Answer extends HttpReply {
  text: string;
}

export interface Call extends HttpRequest {
  token?: Renewable<string> | undefined;
  /** May find fault with a successful reply. A retryable error has the call repeated. */
  confirm?(reply: HttpReply): void;
}

const maxFailures = 5;

function retryAfterMs({ 'retry-after': text = '' }: IncomingHttpHeaders): number {
  return (/^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - Date.now()) || 0;
}

/** Carries every request, the SDKs' too. Whatever we ask of Azure is safe to ask twice. */
export class Wire {
  private readonly http: HttpClient;

  constructor(
    private readonly settings: ApiSettings,
    readonly secrets: () => string[],
  ) {
    this.http = new HttpClient({ ...httpSettingsOf(settings), secrets });
  }

  /** Sends once, and resolves to a reply of any status. */
  async exchange(request: HttpRequest): Promise<Answer> {
    const read = async (signal: AbortSignal | undefined): Promise<Answer> => {
      const reply = await this.http.send({ ...request, signal });
      return { ...reply, text: (await collect(reply)).toString().replace(/^\ufeff/, '') };
    };
    const { method = 'GET', signal } = request;
    await abortable(Promise.resolve(), signal);
    return method === 'GET' || method === 'HEAD' ? read(signal) : withGrace(request, read);
  }

  /** Waits out throttling and busy resources, repeats what fails in passing, and renews a refused token once. */
  async send({ token, confirm, ...request }: Call): Promise<Answer> {
    const { method = 'GET', url, signal } = request;
    const patientUntil = Date.now() + timeLimitOf(this.settings, {}).seconds * 1000;
    let [failures, mayRenew] = [0, true];
    for (let round = 0; ; round++) {
      const bearer = await token?.get({ signal });
      let pauseMs = pollIntervalMs(this.settings) * 2 ** Math.min(round, 4) * (1 - Math.random() / 2);
      try {
        const headers = { ...request.headers, ...(bearer && { authorization: `Bearer ${bearer}` }) };
        const answer = await this.exchange({ ...request, headers });
        if (answer.status >= 300) {
          pauseMs = Math.max(pauseMs, retryAfterMs(answer.headers));
          const code = answer.headers['x-ms-error-code']?.toString();
          throw refusalOf(`${method} ${url.pathname}`, answer.status, answer.text, code);
        }
        confirm?.(answer);
        return answer;
      } catch (error) {
        if (bearer && mayRenew && hasStatus(error, 401)) {
          mayRenew = false;
          token?.invalidate(bearer);
          continue;
        }
        if (!isDroverError(error) || !error.retryable) throw error;
        const isBusy = error instanceof AzureRefusal && error.isBusy;
        if (Date.now() + pauseMs > patientUntil || (!isBusy && ++failures >= maxFailures)) throw error;
      }
      // An abort ends the pause, and is thrown by the next exchange.
      await sleep(pauseMs, undefined, { signal: signal && AbortSignal.any([signal]) }).catch(() => undefined);
    }
  }

  close(): void {
    this.http.close();
  }
}
