/**
 * What providers, morphers and formats would otherwise each write for themselves.
 *
 * @module @drover/core/toolkit
 */
export { systemErrorCode, toDroverError } from '../errors.js';
export { mapsShape } from '../model/maps.js';
export { closing } from './closing.js';
export { parseDocument } from './documents.js';
export { makeFolder, readFileIfPresent, syncPath, unlessMissing, writeFileDurably } from './durable-files.js';
export { formatBytes } from './format-bytes.js';
export { normalizeMac } from './mac.js';
export { createMutex, type Mutex } from './mutex.js';
export { findProgram, missingPackage, runProgram, type SystemPackage } from './programs.js';
export { type StandaloneContext, standaloneContext } from './standalone-context.js';
export { didYouMean } from './suggest.js';
export { decodeText } from './text.js';
export { isZero } from './zeroes.js';
