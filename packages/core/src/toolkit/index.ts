/**
 * What providers, morphers and formats would otherwise each write for themselves.
 *
 * @module @drover/core/toolkit
 */

export { blockBytes, digestBlocks } from '../copy/blocks.js';
export { alignedMemory } from '../copy/buffers.js';
export { isInterruption, systemErrorCode, toDroverError } from '../errors.js';
export { concernOf, noEffect, throwProblems } from '../model/concern.js';
export { mapsShape } from '../model/maps.js';
export { deployRequestSchema, machineOptionsSchema } from '../replica/options.js';
export { createOwnReplica, type OwnReplica, type ReplicaOwner } from '../replica/own-replica.js';
export { createRedactor, type Redactor } from '../replica/redact.js';
export { abortError } from '../steps/deadline.js';
export { shielded } from '../steps/run-steps.js';
export { checkStateKey } from '../store/state-store.js';
export { type StoredDocument, storedDocument } from '../store/stored-document.js';
export { takeLease } from '../store/take-lease.js';
export { findDisk, isSerialLocator, showsSerial } from '../workers/find-disk.js';
export { openWorkerTransport, openWorkerWorkbench, type WorkerDisk } from '../workers/routine.js';
export {
  checkTemplateLogin,
  type TemplateLoginOptions,
  templateLogin,
  templateLoginShape,
} from '../workers/template-login.js';
export { abortable } from './abortable.js';
export { isLinkLocal, reachableAddress } from './addresses.js';
export { type BlankOptions, blankSecrets } from './blank-secrets.js';
export { ByteReader } from './byte-reader.js';
export { type CertificateRequest, selfSignedCertificate } from './certificates.js';
export { closing } from './closing.js';
export { connectedVolume } from './connected-volume.js';
export { diskLetters } from './disk-letters.js';
export { dnsLabel } from './dns-label.js';
export { parseDocument } from './documents.js';
export { makeFolder, readFileIfPresent, syncPath, unlessMissing, writeFileDurably } from './durable-files.js';
export { findNamed, findVm, type Naming } from './find-named.js';
export { Findings, type Quota } from './findings.js';
export { formatBytes } from './format-bytes.js';
export {
  excludeHint,
  guestNameOfSlot,
  morphingFamily,
  osFamilyOf,
  passthroughConcern,
  suspendedConcern,
  tpmConcern,
} from './guest-facts.js';
export { checkMacs, type MacHolder, normalizeMac } from './mac.js';
export { detail, markerOf } from './markers.js';
export { createMutex, type Mutex } from './mutex.js';
export { nextSyncAt } from './next-sync.js';
export { pickSize, sizeFits } from './pick-size.js';
export { forEachConcurrently, mapConcurrently, settleAll } from './pool.js';
export { identifyProcess, isProcessAlive, type ProcessIdentity } from './processes.js';
export { findProgram, missingPackage, runProgram } from './programs.js';
export { progressReporter } from './progress.js';
export { parseBytes, parseBytesPerSecond, parseDurationMs } from './quantities.js';
export { checkRange, createRangeLock, type RangeLock, splitAtBlocks, splitRange } from './ranges.js';
export { type Renewable, renewable } from './renewable.js';
export { type RetryOptions, retry } from './retry.js';
export { type Scope, withScope } from './scopes.js';
export { runScript, type ScriptOptions } from './scripts.js';
export { type RunningGuest, type ShutdownOptions, shutDown, shutdownShape } from './shutdown.js';
export { dropWhenSilent, type SilenceOptions } from './silence.js';
export { Slots } from './slots.js';
export { appendRange, asyncRanges, lastAtOrBefore, within } from './sorted-ranges.js';
export { type StandaloneContext, standaloneContext } from './standalone-context.js';
export { didYouMean } from './suggest.js';
export { SyncPace } from './sync-pace.js';
export { decodeText, zipNameFlags } from './text.js';
export { isPem, isUntrustedCertificate, readPem } from './tls-trust.js';
export { type WaitOptions, waitFor } from './wait-for.js';
export { isZero } from './zeroes.js';
