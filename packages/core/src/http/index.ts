/**
 * The HTTP client that providers share: trust, deadlines, ranged reads, refusals and polling.
 *
 * @module @drover/core/http
 */
export {
  type ApiSettings,
  apiShape,
  httpSettingsOf,
  pemOrPath,
  pollIntervalMs,
  thumbprintSchema,
  timeLimitOf,
  type Wait,
  waitAtMost,
  withAbsoluteCa,
  workerTimeLimits,
} from './api-settings.js';
export { HttpClient, type HttpMethod, type HttpRequest, type HttpSettings } from './client.js';
export { withGrace } from './grace.js';
export { urlPath } from './paths.js';
export { hasStatus, RefusedCall, refusal, summaryOf, unlessRefused } from './refusals.js';
export { collect, confirmFilled, confirmRange, type HttpReply, rangeRequest } from './reply.js';
export type { SocketSettings } from './sockets.js';
export type { TrustSettings } from './trust.js';
