// Cut a product's files down to their headers, so that no image is uploaded.

const SENT_WHOLE = 1 << 20;
const HEAD = 256 << 10;
const LONGEST_HEADER = 4 << 20;
const RECORD_TAGS = [305, 42112]; // Software, and GDAL's metadata
const TIFF = /^(II[*+]\0|MM\0[*+])/;
const JSON_START = /^[\0\s\xef\xbb\xbf\xff\xfe]*\{/; // after any byte-order mark
const ARCHIVE = /^(PK\x03\x04|\x1f|BZh|\xfd7zXZ|[^]{257}ustar)/;
const UPLOAD_LIMIT = 31 << 20;
const MOST_FILES = 100;

const bytesOf = async (blob) => new Uint8Array(await blob.arrayBuffer());
const textOf = (bytes) => new TextDecoder("latin1").decode(bytes);

// `start(count)` gives the first bytes of a file. An Envisat-format header says where its image begins.
async function headerOf(start) {
  const head = await start(HEAD);
  const text = textOf(await bytesOf(head));
  // A record is not at the start of its file.
  if (TIFF.test(text)) return tiffTags(await start(Number.MAX_SAFE_INTEGER));
  if (JSON_START.test(text) || ARCHIVE.test(text)) return start(Number.MAX_SAFE_INTEGER);
  const image = /DS_NAME="MDS1 *"[^]{0,280}?DS_OFFSET=\+?(\d+)/.exec(text);
  return image && Number(image[1]) > HEAD ? start(Math.min(Number(image[1]), LONGEST_HEADER)) : head;
}

async function inflatedStart(blob, format, count) {
  const reader = blob.stream().pipeThrough(new DecompressionStream(format)).getReader();
  const chunks = [];
  for (let size = 0; size < count;) {
    const { done, value } = await reader.read();
    if (done) break;
    chunks.push(value);
    size += value.length;
  }
  reader.cancel().catch(() => {});
  return new Blob(chunks).slice(0, count);
}

async function zipHeaders(name, file) {
  const tail = await bytesOf(file.slice(-(1 << 16) - 22));
  const end = new DataView(tail.buffer, textOf(tail).lastIndexOf("PK\x05\x06"));
  const first = end.getUint32(16, true);
  const directory = await bytesOf(file.slice(first, first + end.getUint32(12, true)));
  const found = [];
  for (let at = 0; at < directory.length;) {
    const entry = new DataView(directory.buffer, at);
    const [method, nameLength] = [entry.getUint16(10, true), entry.getUint16(28, true)];
    const member = new TextDecoder().decode(directory.subarray(at + 46, at + 46 + nameLength));
    at += 46 + nameLength + entry.getUint16(30, true) + entry.getUint16(32, true);
    if (!entry.getUint32(24, true)) continue;
    if (method !== 0 && method !== 8) throw new Error("unknown compression");
    const offset = entry.getUint32(42, true);
    const local = new DataView(await file.slice(offset, offset + 30).arrayBuffer());
    const data = file
      .slice(offset + 30 + local.getUint16(26, true) + local.getUint16(28, true))
      .slice(0, entry.getUint32(20, true));
    const header = await headerOf((count) => (method ? inflatedStart(data, "deflate-raw", count) : data.slice(0, count)));
    const isArchive = ARCHIVE.test(textOf(await bytesOf(header.slice(0, 512))));
    found.push(...(isArchive ? await headersOf(`${name}/${member}`, header) : [[`${name}/${member}`, header]]));
  }
  if (!found.length) throw new Error("no files");
  return found;
}

// A GeoTIFF's tags may lie after its pixels. This gives a TIFF of the two tags that hold calkb's record.
async function tiffTags(file) {
  const view = async (start, size) => new DataView(await file.slice(start, start + size).arrayBuffer());
  const head = await view(0, 16);
  const little = head.getUint8(0) === 0x49;
  const isBig = head.getUint16(2, little) === 43;
  const offset = (data, at) => (isBig ? Number(data.getBigUint64(at, little)) : data.getUint32(at, little));
  const directory = await view(offset(head, isBig ? 8 : 4), 1 << 16);
  const count = isBig ? offset(directory, 0) : directory.getUint16(0, little);
  const texts = [];
  for (let index = 0; index < count; index++) {
    const at = isBig ? 8 + 20 * index : 2 + 12 * index;
    const tag = directory.getUint16(at, little);
    const start = offset(directory, at + (isBig ? 12 : 8));
    if (RECORD_TAGS.includes(tag) && !texts.some(([seen]) => seen === tag)) texts.push([tag, file.slice(start, start + offset(directory, at + 4))]);
  }
  const small = new DataView(new ArrayBuffer(14 + 12 * texts.length));
  small.setUint32(0, 0x4d4d002a);
  small.setUint32(4, 8);
  small.setUint16(8, texts.length);
  let next = small.byteLength;
  texts.forEach(([tag, text], index) => {
    small.setUint16(10 + 12 * index, tag);
    small.setUint16(12 + 12 * index, 2);
    small.setUint32(14 + 12 * index, text.size);
    small.setUint32(18 + 12 * index, next);
    next += text.size;
  });
  return new Blob([small, ...texts.map(([, text]) => text)]);
}

async function headersOf(name, file) {
  if (file.size <= SENT_WHOLE) return [[name, file]];
  const magic = textOf(await bytesOf(file.slice(0, 512)));
  try {
    if (magic.startsWith("PK")) return await zipHeaders(name, file);
    if (TIFF.test(magic)) return [[name, await tiffTags(file)]];
    if (magic.startsWith("\x1f")) {
      const start = (count) => inflatedStart(file, "gzip", count);
      if (!ARCHIVE.test(textOf(await bytesOf(await start(512))))) return [[name, await headerOf(start)]];
    } else if (!JSON_START.test(magic) && !ARCHIVE.test(magic)) {
      return [[name, await headerOf((count) => file.slice(0, count))]];
    }
  } catch {
    // The server can say what is wrong with it.
  }
  if (file.size > UPLOAD_LIMIT)
    throw new Error(`${name} is too large to send whole. Unpack it, and drop its files or its folder.`);
  return [[name, file]];
}

function checkCount(count) {
  if (!count) throw new Error("That folder holds no files. Drop the folder that has the product's own files in it.");
  if (count > MOST_FILES)
    throw new Error(`That is over ${MOST_FILES} files. Drop one product's folder. For a whole archive, use calkb scan.`);
}

// The headers are copied, since they are sent with every question and the files may be moved meanwhile.
export async function headerUpload(files) {
  checkCount(files.length);
  const form = new FormData();
  for (const [path, file] of files) {
    try {
      for (const [name, blob] of await headersOf(path, file)) form.append("files", new Blob([await bytesOf(blob)]), name);
    } catch (error) {
      if (!(error instanceof DOMException)) throw error;
      throw new Error(`${path} cannot be read. It may have been moved or changed since you chose it, so choose it again.`);
    }
  }
  checkCount(form.getAll("files").length);
  return form;
}

async function filesUnder(entry) {
  if (entry.isFile)
    return [[entry.fullPath.slice(1), await new Promise((resolve, reject) => entry.file(resolve, reject))]];
  const reader = entry.createReader();
  const found = [];
  for (let batch; (batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))).length;) {
    for (const child of batch) found.push(...(await filesUnder(child)));
    if (found.length > MOST_FILES) break;
  }
  return found;
}

export const named = (files) => [...files].map((file) => [file.name, file]);

export async function droppedFiles(transfer) {
  const entries = [...transfer.items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
  return entries.length ? (await Promise.all(entries.map(filesUnder))).flat() : named(transfer.files);
}
