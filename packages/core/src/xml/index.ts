/**
 * Reads and writes the XML that platforms speak.
 *
 * @module @drover/core/xml
 */
export { type ParseOptions, parseXml, type XmlElement, type XmlTag } from './read-xml.js';
export { element, type XmlLines } from './write-xml.js';
