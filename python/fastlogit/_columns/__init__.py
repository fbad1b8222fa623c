"""What a column means: number, boolean, time, factor or exact identifier. Every source and engine asks here."""
