def exhibits(design, effort):
    return []
