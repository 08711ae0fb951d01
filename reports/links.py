"""Where a name on a page leads. In a report, which is one file, it leads nowhere."""


class Links:
    def board(self, serial: str, product: str) -> str:
        return ""

    def lot(self, name: str) -> str:
        return ""

    def measurement(self, name: str, product: str) -> str:
        return ""


NO_LINKS = Links()
