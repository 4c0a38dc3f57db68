// The parts of the URL standard that the engine lacks.

URL.parse = (url, base) => {
  try {
    return base === undefined ? new URL(url) : new URL(url, base);
  } catch {
    return null;
  }
};

URL.canParse = (url, base) => URL.parse(url, base) !== null;
